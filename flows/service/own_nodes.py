"""Linking a book's parties to the user's own nodes, where the book is configured for that."""

import unicodedata
from collections.abc import Iterator
from decimal import Decimal

import pandas as pd

from flows.service.caller import Caller
from flows.settings import EntityNodes
from graphops.files.read import read_parties
from graphops.messages import Note, counted, quoted, some
from graphops.store import book_lock
from graphops.store.own_nodes import has_links, party_names, read_own_nodes, remove_links, set_links


def link_entities(caller: Caller, book: str) -> tuple[Note, ...]:
    """Link each party to the one node whose key reads as its name, and drop all other links."""
    store, section = caller.store, caller.settings.book(book)
    if not (wanted := section.entity_nodes):
        if has_links(store, book):
            with book_lock(store, book) as lease:
                remove_links(lease)
        return ()
    aliases = read_parties(section.parties, section.encoding).aliases
    with book_lock(store, book) as lease:
        parties = party_names(store, book)
        nodes = read_own_nodes(store, wanted.label, wanted.key)
        # A party's name has been through the reader, and so must a key's text.
        names = (unicodedata.normalize("NFC", as_text(key)).strip() for key in nodes["plain"])
        nodes["name"] = pd.Series([aliases.get(name, name) for name in names], dtype="str")
        nodes = nodes[nodes["name"].isin(parties)]
        # A party with two nodes would count twice in every join.
        set_links(lease, nodes.drop_duplicates("name", keep=False), wanted.label, wanted.key)
    return tuple(_unlinked(parties, nodes["name"], wanted))


def as_text(value: object) -> str:
    """A graph's value as a cell. A float becomes the shortest decimal that reads back as it."""
    if isinstance(value, float):
        return f"{Decimal(repr(value)).normalize():f}"
    return "" if value is None else str(value)


def _unlinked(
    parties: "pd.Series[str]", keys: "pd.Series[str]", wanted: EntityNodes
) -> Iterator[Note]:
    for names, trouble in (
        (parties[~parties.isin(keys)], "no node has"),
        (keys[keys.duplicated()].drop_duplicates(), "several nodes have"),
    ):
        if len(names):
            yield Note(
                f"No link for {counted(len(names), 'party', 'parties')}, as {trouble} the label "
                f"{quoted(wanted.label)} and that {quoted(wanted.key)}: "
                f"{some(map(quoted, sorted(names)), len(names))}."
            )
