"""The ids, account and reason in an MT940 entry's free text, in which each country has its form."""

import re
from decimal import Decimal

from graphops.bank.account_numbers import normal_account
from graphops.bank.fields import GERMAN_RETURN_CODES, reference, stated_count
from graphops.bank.reports import Booking

_MAX_ID = 35
_GERMAN_CHARGE_CODE = "808"
# German form: 166?00GUTSCHRIFT?20EREF+...?21SVWZ+...?31IBAN. Polish banks use other separators.
_SUBFIELDS = re.compile(r"\s*(\d{3})?([?~<>^])\d\d")
_PURPOSE = re.compile(r"2\d|6[0-3]")
_KEYWORD = re.compile(
    r"(EREF|KREF|MREF|CRED|DEBT|SVWZ|ABWA|ABWE|OAMT|COAM|PURP|IBAN|BIC|MTLG)[+:] ?"
)
# Dutch and SWIFT form: /EREF/.../BENM//NAME/... An id may itself hold slashes.
_CODE = re.compile(
    r"/(EREF|KREF|PREF|ROC|RTRN|IBAN|CNTP|ACCW|OCMT|CHGS|EXCH|TRTP|TRCD|RTYP|BIC|NAME|ADDR|REMI"
    r"|BENM|ORDP|ULTB|ULTC|ULTD|ISDT|MARF|CSID|PURP|NRTX|PIND|SWOC|ID)(?=/)"
)
_ORIGINAL_AMOUNT = re.compile(r"([A-Z]{3})(\d{1,15},\d{0,5})", re.ASCII)
_IBAN = re.compile(r"[A-Z]{2}\d\d[A-Z0-9]{11,30}")


def with_details(booking: Booking, supplement: str, details: str) -> Booking:
    """Add what field 86 and the second line of field 61 say. Both come with their lines joined."""
    business_code, subfields, text = _split_subfields(details)
    values = _values(supplement) | _values(text)
    end_to_end_id = _id(values.get("EREF") or values.get("ROC", ""))
    is_return = booking.is_return or business_code in GERMAN_RETURN_CODES or "RTRN" in values
    accounts = (*map(subfields.get, ("38", "31")), *map(values.get, ("IBAN", "CNTP", "ACCW")))
    account = next(filter(None, accounts), supplement if _IBAN.fullmatch(supplement) else "")
    original = _ORIGINAL_AMOUNT.match(values.get("OCMT", ""))
    reason = values.get("RTRN") or values.get("MTLG") or subfields.get("34", "")
    return booking._replace(
        is_return=is_return,
        end_to_end_id=end_to_end_id or booking.end_to_end_id,
        batch_id=_id(values.get("KREF") or values.get("PREF", "")),
        other_account=normal_account(_first_account(account)),
        instructed=Decimal(original[2].replace(",", ".")) if original else None,
        instructed_currency=original[1] if original else "",
        reason=reason if is_return else "",
        text=values.get("SVWZ") or values.get("REMI") or ("" if values else text.strip()),
        transactions=stated_count(values.get("NRTX", "")),
        is_charge=booking.is_charge or business_code == _GERMAN_CHARGE_CODE,
    )


def _split_subfields(details: str) -> tuple[str, dict[str, str], str]:
    """The business code, the numbered subfields, and the purpose that runs through several."""
    start = _SUBFIELDS.match(details)
    if not start:
        return "", {}, details
    parts = re.split(rf"{re.escape(start[2])}(\d\d)", details)[1:]
    pairs = list(zip(parts[::2], parts[1::2], strict=True))
    purpose = "".join(text for number, text in pairs if _PURPOSE.fullmatch(number))
    return start[1] or "", dict(pairs), purpose


def _values(text: str) -> dict[str, str]:
    """The text after each keyword. The first one counts: the payer's own text comes later."""
    code, keyword = _CODE.search(text), _KEYWORD.search(text)
    patterns = [_CODE, _KEYWORD]
    if keyword and code and keyword.start() < code.start():
        patterns.reverse()
    values: dict[str, str] = {}
    for pattern in patterns:
        parts = pattern.split(text)[1:]
        for name, value in zip(parts[::2], parts[1::2], strict=True):
            values.setdefault(name, value.strip("/ "))
    return values


def _id(text: str) -> str:
    """Free text may follow an id without a keyword, but no id is longer than 35 characters."""
    return reference(text.partition("//")[0][:_MAX_ID].strip())


def _first_account(text: str) -> str:
    """Such a field may go on with the bank and the holder's name."""
    iban = _IBAN.match(text)
    return iban[0] if iban else reference(re.split("[/,]", text)[0].strip())
