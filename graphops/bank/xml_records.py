"""A bank's XML as a stream of flat records, whatever its namespaces, version and envelope."""

import datetime as dt
import re
from collections.abc import Iterator, Set
from decimal import Decimal
from xml.parsers import expat

from graphops.bank.fields import exact_amount
from graphops.errors import InputError
from graphops.files.limits import MAX_XML_DEPTH
from graphops.messages import quoted

_CHUNK_BYTES = 2**18
_MAX_TAG_BYTES = 2**20
_MAX_PATH = _MAX_JOINED_TEXT = 1000
_DAY = re.compile(r"\d{4}-\d\d-\d\d(?=$|[TZ +-])", re.ASCII)
_CUT_OFF = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


class Record:
    """An element, with the texts below it by their paths, such as `Refs/EndToEndId`.

    The texts of a repeated path are joined by spaces. An amount's currency is under `PATH@Ccy`.
    """

    __slots__ = ("fields", "kind", "line", "outermost", "parent", "source")

    def __init__(self, kind: str, source: str, line: int, parent: "Record | None") -> None:
        self.kind, self.source, self.line = kind, source, line
        self.parent: Record = parent or self
        self.outermost: Record = parent.outermost if parent else self
        self.fields: dict[str, str] = {}

    def text(self, *paths: str) -> str:
        """The text at the first of the paths that has one."""
        for path in paths:
            if path in self.fields:
                return self.fields[path]
        return ""

    def money(self, path: str) -> tuple[Decimal, str]:
        """An amount, without a sign, and its currency."""
        currency = self.text(f"{path}@Ccy").upper()
        if path not in self.fields:
            raise self.error(f"has no {path}")
        try:
            return exact_amount(self.fields[path], currency), currency
        except ValueError as error:
            raise self.error(f"has a faulty {path}: {error}") from None

    def day(self, *paths: str) -> dt.date | None:
        """The day as the bank wrote it, whatever time and zone follow."""
        text = self.text(*paths)
        if not text:
            return None
        try:
            return dt.date.fromisoformat(text[:10] if _DAY.match(text) else "")
        except ValueError:
            raise self.error(f"has the date {quoted(text)}. One looks like 2027-01-31") from None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {self.kind} {cause}.")


def xml_records(content: bytes, kinds: Set[str], source: str) -> Iterator[Record]:
    """Yield each element of these kinds when it ends, so a record follows those inside it."""
    first = content.index(b"<")
    collector = _Collector(kinds, source, skipped_lines=content.count(b"\n", 0, first))
    parser = collector.parser
    for start in range(first, len(content), _CHUNK_BYTES):
        end = start + _CHUNK_BYTES
        try:
            parser.Parse(content[start:end], end >= len(content))
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if error.code in _CUT_OFF:
                cause = "the file is cut off. Fetch it again"
            raise collector.error(f"not well-formed XML: {cause}") from None
        # Expat reads an unfinished tag again with each chunk.
        if end - first - parser.CurrentByteIndex > _MAX_TAG_BYTES:
            raise collector.error(f"a tag or comment is longer than {_MAX_TAG_BYTES:,} bytes")
        yield from collector.finished
        collector.finished.clear()


class _Collector:
    """Expat's handlers. They run for each element, so they do little."""

    def __init__(self, kinds: Set[str], source: str, skipped_lines: int) -> None:
        self.kinds, self.source, self.skipped_lines = kinds, source, skipped_lines
        self.finished: list[Record] = []
        self.record: Record | None = None
        self.fields: dict[str, str] = {}
        # The path of each open element within its record, which is "" for a record itself.
        self.paths = [""]
        self.known_paths: dict[tuple[str, str], str] = {}
        self.texts: list[str] = []
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.texts.append
        # Entities can be declared only in a DTD.
        self.parser.StartDoctypeDeclHandler = self.refuse_dtd

    def start(self, name: str, attributes: dict[str, str]) -> None:
        paths = self.paths
        if len(paths) > MAX_XML_DEPTH:
            raise self.error(f"elements are nested deeper than the limit of {MAX_XML_DEPTH}")
        path = self.known_paths.get((paths[-1], name))
        if path is None:
            path = self.known_paths[paths[-1], name] = self.path_of(name)
        paths.append(path)
        self.texts.clear()
        if not path:
            self.record = Record(name.rpartition(":")[2], self.source, self.line, self.record)
            self.fields = self.record.fields
        elif attributes and "Ccy" in attributes:
            self.store(f"{path}@Ccy", attributes["Ccy"].strip())

    def end(self, name: str) -> None:
        path = self.paths.pop()
        if not path and (record := self.record):
            self.finished.append(record)
            self.record = None if record.parent is record else record.parent
            self.fields = self.record.fields if self.record else {}
        elif self.texts and (text := "".join(self.texts).strip()):
            self.store(path, text)
        self.texts.clear()

    def store(self, path: str, text: str) -> None:
        earlier = self.fields.get(path)
        if earlier is None:
            self.fields[path] = text
        elif len(earlier) < _MAX_JOINED_TEXT:
            self.fields[path] = f"{earlier} {text}"

    def path_of(self, name: str) -> str:
        name, above = name.rpartition(":")[2], self.paths[-1]
        if name in self.kinds:
            return ""
        if not name or len(above) + len(name) > _MAX_PATH:
            raise self.error(f"no bank's report has an element named {quoted(name)} here")
        return f"{above}/{name}" if above else name

    def refuse_dtd(self, *declaration: object) -> None:
        raise self.error("the XML has a DTD or entities, which no bank's report has")

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}.")
