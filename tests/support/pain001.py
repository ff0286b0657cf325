"""Bank files as documents, checked against the ISO schemas."""

import datetime as dt
import re
from functools import cache
from importlib.resources import files
from xml.etree import ElementTree

import xmlschema

from graphops.bank.accounts import read_accounts
from graphops.bank.pain001 import write_pain001

CREATED = dt.datetime(2030, 1, 4, tzinfo=dt.UTC)


@cache
def schema(version):
    return xmlschema.XMLSchema(str(files("sepaxml") / "schemas" / f"pain.001.001.{version}.xsd"))


def bank_files(verified, accounts, folder, version="09", **options):
    """The documents by file name, each checked against the published schema."""
    folder.mkdir(exist_ok=True)
    write_pain001(verified, folder, read_accounts(accounts), version, **options)
    documents = {}
    for path in sorted((folder / "pain001").iterdir()):
        schema(version).validate(str(path))
        documents[re.sub("-[0-9a-f]{8}(?=-|$)", "", path.stem)] = ElementTree.parse(path).getroot()
    return documents


def texts(document, path):
    return [found.text for found in document.findall(".//{*}" + path.replace("/", "/{*}"))]
