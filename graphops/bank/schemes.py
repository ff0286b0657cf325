"""The payment systems of the United States and Britain, and what each asks of a transfer."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple


class Scheme(NamedTuple):
    """It takes `currency` between two banks in `country`, up to an amount and a length of text.

    An urgent one needs both addresses. `instrument` is the kind of entry that a bank is to make.
    A transfer on or after the day `purpose_from` needs a purpose code.
    """

    name: str
    country: str
    currency: str
    is_urgent: bool = False
    most: Decimal | None = None
    longest_text: int = 140
    instrument: str = ""
    purpose_from: dt.date = dt.date.max


# A country's first is the one that is taken if no account names any.
SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("ach", "US", "USD", most=Decimal("99999999.99"), longest_text=80, instrument="CCD"),
        Scheme("wire", "US", "USD", is_urgent=True),
        Scheme("bacs", "GB", "GBP", most=Decimal("20000000.00"), longest_text=18),
        Scheme("chaps", "GB", "GBP", is_urgent=True, purpose_from=dt.date(2027, 11, 1)),
    )
}
# The column of the accounts file that names a bank in that country, and its code in ISO 20022.
BANK_CODES = {"US": ("routing_number", "USABA"), "GB": ("sort_code", "GBDSC")}
# The rate at which the euro took a currency's place.
PER_EURO = {"BGN": Decimal("1.95583"), "HRK": Decimal("7.53450")}
