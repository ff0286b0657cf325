"""ISO 20022 payment status reports (pain.002): which payments, batches and files were rejected.

A payment that is wrongly taken as rejected is paid twice. So where a report contradicts itself or
leaves its extent open, only what it names is rejected, and the rest is a doubt.
"""

import re
from collections import Counter
from collections.abc import Sequence

from graphops.bank.fields import reference, stated_count
from graphops.bank.reports import Status
from graphops.bank.xml_records import Record
from graphops.messages import counted, printable

STATUS_MESSAGE = "CstmrPmtStsRpt"
_FILE, _BATCH, _PAYMENT = "OrgnlGrpInfAndSts", "OrgnlPmtInfAndSts", "TxInfAndSts"
STATUS_RECORDS = frozenset({STATUS_MESSAGE, _FILE, _BATCH, _PAYMENT})

_REJECTED, _CANCELLED = "RJCT", "CANC"
_REASONS = ("StsRsnInf/Rsn/Cd", "StsRsnInf/Rsn/Prtry", "StsRsnInf/AddtlInf")
_DUPLICATE = re.compile(
    r"\b(DUPL|AM05|DU0[1-5])\b|(?i:dupli[ck]a|doppel|already (been )?(exist|receiv|process|sub))"
)
_NOUNS = {_FILE: "file", _BATCH: "batch", _PAYMENT: "payment"}


class StatusReader:
    """Takes the records of status reports as they end."""

    def __init__(self) -> None:
        self.rejections: list[Status] = []
        self.doubts: list[Status] = []
        self.receipts: list[Status] = []
        self.notes: list[str] = []
        self._inside: dict[Record, list[Record]] = {}

    def read(self, record: Record) -> None:
        if record.kind == STATUS_MESSAGE:
            self._read_message(record)
            self._inside.clear()
        elif record.kind in STATUS_RECORDS:
            self._inside.setdefault(record.parent, []).append(record)

    def _read_message(self, message: Record) -> None:
        parts = self._inside.get(message, [])
        files = [part for part in parts if part.kind == _FILE]
        if len(files) != 1:
            raise message.error(f"needs one {_FILE}, and has {len(files)}")
        day = message.day("GrpHdr/CreDtTm")
        if day is None:
            raise message.error("has no GrpHdr/CreDtTm")
        (file,) = files
        self._inside[file] = [part for part in parts if part is not file]
        self._read_part(file, Status("", day, ""), inherited="")
        others = Counter(_status(each) for each in self._listed(file) if each.kind == _PAYMENT)
        for status, count in others.items():
            if status not in ("", _REJECTED):
                self.notes.append(f"{counted(count, 'payment')} with the status {status}.")

    def _read_part(self, part: Record, above: Status, inherited: str) -> None:
        """Read a file, batch or payment. One with no status shares a rejection from above."""
        status, rejection = _status(part) or inherited, _named(part, above)
        listed = self._listed(part)
        is_rejected = status == _REJECTED and not _is_contradicted(part, listed)
        for inner in self._inside.get(part, []):
            self._read_part(inner, rejection, _REJECTED if is_rejected else "")
        ids = {_FILE: rejection.message_id, _BATCH: rejection.batch_id}
        name = ids.get(part.kind, rejection.end_to_end_id)
        what = f"{rejection.place}: the {_NOUNS[part.kind]} {printable(name) or 'with no id'}"
        if status != _REJECTED:
            if name and status:
                self.receipts.append(rejection._replace(code=status, reason=_reason(part)))
            if part.kind != _PAYMENT and status:
                self.notes.append(f"{what} has the status {status}.")
            if _has_unnamed_rejections(part, listed):
                self._doubt(rejection, f"{what} has rejected payments that the bank does not name.")
        elif not name:
            self._doubt(rejection, f"{what} is rejected, and it cannot be told which that is.")
        elif not is_rejected:
            self._doubt(rejection, f"{what} is rejected, but not all that it holds.")
        elif not listed or _reason(part) or _stated_count(part) > _payment_count(listed):
            is_duplicate = rejection.is_duplicate or any(map(_is_duplicate, listed))
            self.rejections.append(rejection._replace(is_duplicate=is_duplicate))
        elif _status(part) and not _stated_count(part):
            self._doubt(rejection, f"{what} is rejected, and may hold more than the bank lists.")

    def _listed(self, part: Record) -> list[Record]:
        """The batches and payments that the report lists inside this part."""
        inside = self._inside.get(part, [])
        return [each for inner in inside for each in (inner, *self._listed(inner))]

    def _doubt(self, rejection: Status, note: str) -> None:
        self.doubts.append(rejection)
        self.notes.append(note)


def _named(part: Record, above: Status) -> Status:
    """What rejecting this part would say, given what its batch or file says."""
    return Status(
        f"line {part.line}",
        above.day,
        reference(part.text("OrgnlMsgId")) or above.message_id,
        reference(part.text("OrgnlPmtInfId")) or above.batch_id,
        reference(part.text("OrgnlEndToEndId")),
        _reason(part) or above.reason or (_CANCELLED if _code(part) == _CANCELLED else ""),
        _is_duplicate(part) or above.is_duplicate,
    )


def _code(part: Record) -> str:
    return printable(part.text("GrpSts", "PmtInfSts", "TxSts").upper())


def _status(part: Record) -> str:
    """What the bank has cancelled is no more paid than what it has rejected."""
    return _code(part).replace(_CANCELLED, _REJECTED)


def _reason(part: Record) -> str:
    return " ".join(" ".join(map(part.text, _REASONS)).split())


def _is_duplicate(part: Record) -> bool:
    return bool(_DUPLICATE.search(_reason(part)))


def _stated_count(part: Record) -> int:
    """How many payments the original held, or 0 if the report does not say."""
    return stated_count(part.text("OrgnlNbOfTxs"))


def _payment_count(listed: Sequence[Record]) -> int:
    return sum(each.kind == _PAYMENT for each in listed)


def _counts_by_status(part: Record) -> dict[str, int]:
    statuses = part.text("NbOfTxsPerSts/DtldSts").upper().replace(_CANCELLED, _REJECTED).split()
    counts = part.text("NbOfTxsPerSts/DtldNbOfTxs").split()
    return {
        status: int(count)
        for status, count in zip(statuses, counts, strict=False)
        if stated_count(count)
    }


def _is_contradicted(part: Record, listed: Sequence[Record]) -> bool:
    statuses = {status for each in (part, *listed) for status in _counts_by_status(each)}
    return bool((statuses | set(map(_status, listed))) - {"", _REJECTED})


def _has_unnamed_rejections(part: Record, listed: Sequence[Record]) -> bool:
    """Whether a batch or file counts rejected payments, and lists none."""
    is_listed = any(_status(each) == _REJECTED for each in listed)
    return not is_listed and _REJECTED in _counts_by_status(part)
