"""One entry of a camt message, as bookings that add up to it."""

import datetime as dt
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise

from graphops.bank.account_numbers import normal_account
from graphops.bank.fields import GERMAN_RETURN_CODES, exact_amount, reference, stated_count
from graphops.bank.reports import Booking
from graphops.bank.xml_records import Record
from graphops.messages import quoted
from graphops.money import iso_decimals

_INSTRUCTED = "AmtDtls/InstdAmt/Amt"
_OWN_AMOUNTS = ("Amt", "AmtDtls/TxAmt/Amt", "AmtDtls/CntrValAmt/Amt", _INSTRUCTED)
# The bank transaction codes of returned, recalled and reversed payments.
_RETURN_CODES = {"RRTN", "RPCR", "ARET", "AREV", "UPDD", "PRDD", "RCDD", "UPCQ", "CQRV"}
_PROPRIETARY_RETURN = re.compile(rf"[NSF]RTI\b|[NSF]\w\w\w\+({'|'.join(GERMAN_RETURN_CODES)})\b")
_RETURN_REASONS = ("RtrInf/Rsn/Cd", "RtrInf/Rsn/Prtry", "RtrInf/AddtlInf")
_CHARGE_CODES = {"CHRG", "COMM", "FEES"}
_PROPRIETARY_CHARGE = re.compile(r"[NSF]?(CHG|COM)\b|CHRG\b")
_TEXTS = ("RmtInf/Ustrd", "RmtInf/Strd/RfrdDocInf/Nb", "RmtInf/Strd/CdtrRefInf/Ref", "AddtlTxInf")
_NO_DETAIL = Record("TxDtls", "", 0, None)


def entry_bookings(
    entry: Record, details: Sequence[Record], place: str, account: str
) -> list[Booking]:
    """A booking for each transaction, and one for whatever these leave of the entry."""
    size, currency = entry.money("Amt")
    # On a reversal too, the indicator gives this entry's own direction, not the original's.
    sign = sign_of(entry)
    amount = size if sign > 0 else -size
    day, value_day = _days(entry)
    whole = Booking(
        place,
        amount,
        day,
        value_day,
        is_pending=entry_status(entry) != "BOOK",
        is_return=entry.text("RvslInd").lower() in ("true", "1") or _has_return_code(entry),
        bank_reference=reference(entry.text("AcctSvcrRef")),
        is_charge=_has_charge_code(entry),
        has_day=bool(entry.text("BookgDt/Dt", "BookgDt/DtTm")),
    )
    if _is_one_movement(entry, details):
        detail = details[0] if details else _NO_DETAIL
        instructed = _instructed(detail, amount, currency) or _instructed(entry, amount, currency)
        count = stated_count(entry.text("NtryDtls/Btch/NbOfTxs"))
        whole = whole._replace(transactions=count, text=entry.text("AddtlNtryInf"))
        return [_booking(whole, entry, detail, account, instructed)]
    shares = _shares(amount, currency, details)
    bookings = [
        _booking(
            whole._replace(place=f"{place}, transaction {number}", amount=share),
            entry,
            detail,
            account,
            _instructed(detail, share, currency),
        )
        for number, (detail, share) in enumerate(zip(details, shares, strict=True), 1)
    ]
    if rest := amount - sum(shares):
        bookings.append(whole._replace(place=f"{place}, remainder", amount=rest, is_return=False))
    return bookings


def entry_status(entry: Record) -> str:
    return entry.text("Sts", "Sts/Cd", "Sts/Prtry").upper() or "BOOK"


def sign_of(record: Record) -> int:
    indicator = record.text("CdtDbtInd")
    if indicator.upper() not in ("CRDT", "DBIT"):
        raise record.error(f"has the CdtDbtInd {quoted(indicator)}, and needs CRDT or DBIT")
    return 1 if indicator.upper() == "CRDT" else -1


def account_at(record: Record, path: str) -> str:
    number = reference(record.text(f"{path}/Id/IBAN", f"{path}/Id/Othr/Id"))
    return number and normal_account(number)


def _days(entry: Record) -> tuple[dt.date, dt.date]:
    """The booking day and the value day. An entry with neither has the day of its report."""
    value_day = entry.day("ValDt/Dt", "ValDt/DtTm")
    day = (
        entry.day("BookgDt/Dt", "BookgDt/DtTm")
        or value_day
        or entry.parent.day("FrToDt/ToDtTm", "CreDtTm")
        or entry.outermost.day("GrpHdr/CreDtTm")
    )
    if day is None:
        raise entry.error("has no date")
    return day, value_day or day


def _is_one_movement(entry: Record, details: Sequence[Record]) -> bool:
    """A batch's only detail may stand for all of it, or be one of its transactions."""
    if len(details) != 1:
        return not details
    is_batch = entry.text("NtryDtls/Btch/NbOfTxs").lstrip("0") not in ("", "1")
    return not (is_batch and reference(details[0].text("Refs/EndToEndId")))


def _booking(
    movement: Booking,
    entry: Record,
    detail: Record,
    account: str,
    instructed: tuple[Decimal, str] | None,
) -> Booking:
    is_return = (
        movement.is_return
        or _has_return_code(detail)
        or any(path.startswith("RtrInf/") for path in detail.fields)
    )
    # On a return, some banks keep the roles of the original payment and others swap them.
    roles = ("Cdtr", "Dbtr") if (movement.amount < 0) != is_return else ("Dbtr", "Cdtr")
    others = (account_at(detail, f"RltdPties/{role}Acct") for role in roles[: 1 + is_return])
    return movement._replace(
        is_return=is_return,
        end_to_end_id=reference(detail.text("Refs/EndToEndId")),
        batch_id=reference(detail.text("Refs/PmtInfId") or entry.text("NtryDtls/Btch/PmtInfId")),
        message_id=reference(detail.text("Refs/MsgId") or entry.text("NtryDtls/Btch/MsgId")),
        bank_reference=reference(detail.text("Refs/AcctSvcrRef")) or movement.bank_reference,
        other_account=next((other for other in others if other and other != account), ""),
        instructed=instructed[0] if instructed else None,
        instructed_currency=instructed[1] if instructed else "",
        reason=_return_reason(detail) if is_return else "",
        text=" ".join(filter(None, map(detail.text, _TEXTS))) or movement.text,
        is_charge=movement.is_charge or _has_charge_code(detail),
    )


def _has_charge_code(record: Record) -> bool:
    return record.text("BkTxCd/Domn/Fmly/SubFmlyCd") in _CHARGE_CODES or bool(
        _PROPRIETARY_CHARGE.match(record.text("BkTxCd/Prtry/Cd"))
    )


def _has_return_code(record: Record) -> bool:
    return record.text("BkTxCd/Domn/Fmly/SubFmlyCd") in _RETURN_CODES or bool(
        _PROPRIETARY_RETURN.match(record.text("BkTxCd/Prtry/Cd"))
    )


def _return_reason(detail: Record) -> str:
    return " ".join(" ".join(map(detail.text, _RETURN_REASONS)).split())


def _own_amounts(record: Record) -> list[tuple[Decimal, str]]:
    stated = (record.money(path) for path in _OWN_AMOUNTS if path in record.fields)
    return [money for money in stated if money[0]]


def _instructed(record: Record, booked: Decimal, currency: str) -> tuple[Decimal, str] | None:
    """The amount as ordered, else the booked one without its charges, else another one stated."""
    if _INSTRUCTED in record.fields and (ordered := record.money(_INSTRUCTED))[0]:
        return ordered
    for money in _own_amounts(record):
        if money != (abs(booked), currency):
            return money
    charges = _included_charges(record, currency)
    return (abs(booked + charges), currency) if charges and booked else None


def _included_charges(record: Record, currency: str) -> Decimal:
    """Up to version 03 a stated charge is part of the amount. Later ones say whether it is."""
    path = "Chrgs" if "Chrgs/Amt" in record.fields else "Chrgs/Rcrd"
    amounts = record.text(f"{path}/Amt").split()
    if not amounts or "CRDT" in record.text(f"{path}/CdtDbtInd"):
        return Decimal(0)
    included = [flag in ("true", "1") for flag in record.text(f"{path}/ChrgInclInd").split()]
    if path == "Chrgs":
        included = [True] * len(amounts)
    currencies = record.text(f"{path}/Amt@Ccy").split()
    if len(included) != len(amounts) or set(currencies) != {currency}:
        return Decimal(0)
    try:
        charges = [exact_amount(text, currency) for text in amounts]
    except ValueError as error:
        raise record.error(f"has a faulty charge: {error}") from None
    return sum((each for each, counts in zip(charges, included, strict=True) if counts), Decimal(0))


def _shares(amount: Decimal, currency: str, details: Sequence[Record]) -> list[Decimal]:
    """What each transaction moves on the account, or 0 where that cannot be told."""
    stated = [_own_amounts(detail) for detail in details]
    currencies = {each[0][1] if each else "" for each in stated}
    sizes = [next((size for size, code in each if code == currency), Decimal(0)) for each in stated]
    if len(details) > 1 and not any(sizes) and len(currencies) == 1 and "" not in currencies:
        return _at_one_rate(amount, currency, [each[0][0] for each in stated])
    shares = [
        size if (sign_of(detail) if "CdtDbtInd" in detail.fields else amount) > 0 else -size
        for size, detail in zip(sizes, details, strict=True)
    ]
    # Some banks give the transactions of a reversal the direction of the originals.
    is_opposite = all(share * amount < 0 for share in shares)
    return [-share for share in shares] if is_opposite else shares


def _at_one_rate(amount: Decimal, currency: str, foreign: Sequence[Decimal]) -> list[Decimal]:
    """Split a batch in another currency pro rata. Rounding running totals keeps the sum exact."""
    decimals = iso_decimals(currency)
    places = 5 if decimals is None else decimals
    units_each = Fraction(amount) * 10**places / Fraction(sum(foreign))
    totals = [0, *(round(Fraction(total) * units_each) for total in accumulate(foreign))]
    return [Decimal(after - before).scaleb(-places) for before, after in pairwise(totals)]
