"""Structured payment references: ISO 11649's, which start with RF, and those of Swiss QR-bills."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import reduce

_CREDITOR = re.compile(r"RF[0-9]{2}[A-Z0-9]{1,21}")
_QR = re.compile(r"[0-9]{27}")
_QR_CARRIES = (0, 9, 4, 6, 8, 2, 7, 1, 3, 5)


def structured_reference(text: str) -> str:
    """The reference without spaces, or nothing if the text has neither form.

    Raises ValueError if its check digits are wrong.
    """
    reference = folded(text)
    if is_qr_reference(reference):
        digits = map(int, reference)
        is_right = reduce(lambda carry, digit: _QR_CARRIES[(carry + digit) % 10], digits, 0) == 0
    elif _CREDITOR.fullmatch(reference):
        is_right = passes_mod_97(reference)
    else:
        return ""
    if not is_right:
        raise ValueError("has wrong check digits.")
    return reference


def folded(text: str) -> str:
    return "".join(text.split()).upper()


def is_qr_reference(reference: str) -> bool:
    return bool(_QR.fullmatch(reference))


def passes_mod_97(code: str) -> bool:
    """The check that an IBAN and an RF reference share."""
    return int("".join(str(int(sign, 36)) for sign in code[4:] + code[:4])) % 97 == 1


def by_reference(
    shares: Iterable[tuple[str, int]], references: Mapping[str, str]
) -> dict[str, list[tuple[str, int]]]:
    """A payment's invoices for each of its transfers. Those with no reference go together."""
    parts = defaultdict(list)
    for invoice_id, amount in shares:
        parts[references.get(invoice_id, "")].append((invoice_id, amount))
    return parts
