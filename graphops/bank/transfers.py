"""A payment as a bank sees it: its id, accounts, amount and remittance text."""

import datetime as dt
import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress
from types import MappingProxyType

from graphops.bank import sepa
from graphops.bank.accounts import Account, Accounts
from graphops.bank.schemes import PER_EURO, SCHEMES, Scheme
from graphops.errors import InputError
from graphops.instalments import payment_shares
from graphops.money import format_minor, iso_decimals
from graphops.plan import Plan
from graphops.references import by_reference

_MAX_ID, _ID_IN_TEXT, _MAX_REMITTANCE = 35, 11, 140
# Digits alone are as likely another sender's counter.
_OUR_FORM = re.compile(r"(?=.*[A-F])([0-9A-F]{16}|[0-9A-F]{35})")
_NET_REFERENCE = "Net settlement of"
_NO_NUMBERS: Mapping[str, str] = MappingProxyType({})


@dataclass(frozen=True)
class Transfer:
    """One credit transfer. `debtor` and `creditor` are the parties' names in the ledger.

    A structured `reference` is sent in place of the remittance text.
    """

    end_to_end_id: str
    day: dt.date
    debtor: str
    payer: Account
    payee: Account
    currency: str
    amount: Decimal
    remittance: str
    creditor: str = ""
    reference: str = ""

    @property
    def is_sepa(self) -> bool:
        in_zone = self.payer.in_sepa and self.payee.in_sepa
        return in_zone and self.currency == "EUR" and self.amount <= sepa.MAX_AMOUNT

    @property
    def is_within_eea(self) -> bool:
        return sepa.in_eea(self.payer.iban) and sepa.in_eea(self.payee.iban)

    @property
    def scheme(self) -> Scheme | None:
        """The payee's choice, or else the payer's. Too large an amount goes the urgent way."""
        payer, payee = self.payer, self.payee
        named = payee.scheme or payer.scheme
        if not (named or payer.has_own_code or payee.has_own_code):
            return None
        fitting = (
            scheme
            for scheme in SCHEMES.values()
            if scheme.country == payer.bank_country == payee.bank_country
            if scheme.currency == self.currency and self.amount <= (scheme.most or self.amount)
        )
        return min(fitting, key=lambda scheme: scheme.name != named, default=None)

    @property
    def purpose(self) -> str:
        return self.payee.purpose or self.payer.purpose

    @property
    def route(self) -> str:
        """The transfers of one file have the same."""
        return "sepa" if self.is_sepa else self.scheme.name if self.scheme else "other"


def transfers_of(
    plan: Plan,
    accounts: Accounts,
    salt: str = "",
    numbers: Mapping[str, str] = _NO_NUMBERS,
    references: Mapping[str, str] = _NO_NUMBERS,
    *,
    without: Collection[str] = (),
) -> list[Transfer]:
    """The transfers for each of the plan's payments, or its own transfers if it nets, in order.

    `numbers` has the invoices that their payee does not know by their id, and `references` those
    that go in a transfer of their own. `without` are currencies that are left out.
    """
    keys = ["period", "debtor", "creditor", "currency"]
    rows = plan.payments
    if plan.transfers is not None:
        rows = plan.transfers.rename(columns={"payer": "debtor", "payee": "creditor"})
    rows = rows[~rows["currency"].isin(list(without))]
    accounts.require(
        holder
        for side in ("debtor", "creditor")
        for holder in zip(rows[side], rows["currency"], strict=True)
    )
    dates, decimals, direct = plan.dates, plan.decimals, plan.paid_directly
    paid = compress(zip(*payment_shares(plan), strict=True), direct) if direct.any() else iter(())
    shares_of = dict(
        zip(plan.payments.loc[direct, keys].itertuples(index=False, name=None), paid, strict=True)
    )
    transfers = []
    for period, *pair, amount_minor in rows[[*keys, "amount_minor"]].itertuples(
        index=False, name=None
    ):
        day, (debtor, creditor, currency) = dates[period - 1], pair
        shares = zip(
            *shares_of.get((period, *pair), ([net_reference(day)], [amount_minor])), strict=True
        )
        payer, payee = accounts.of(debtor, currency), accounts.of(creditor, currency)
        for reference, part in by_reference(shares, references).items():
            invoices, whole = [name for name, _ in part], sum(share for _, share in part)
            amount = bank_amount(whole, decimals[currency], currency, debtor)
            name = end_to_end_id(day, debtor, creditor, currency, amount, invoices, salt)
            text = remittance_text([numbers.get(invoice, invoice) for invoice in invoices])
            about = payer, payee, currency, amount, text, creditor, reference
            transfers.append(Transfer(name, day, debtor, *about))
    return transfers


def net_reference(day: dt.date) -> str:
    """What a net transfer says in place of invoice numbers, which are on the statement."""
    return f"{_NET_REFERENCE} {day}"


def advice_text(end_to_end_id: str) -> str:
    """What a transfer says if its scheme has no room for its invoice numbers."""
    return f"Advice {end_to_end_id[:_ID_IN_TEXT]}"


def is_net_reference(text: str) -> bool:
    return _NET_REFERENCE.casefold() in text.casefold()


def has_our_form(name: str) -> bool:
    """Whether an id may be one of `identifier`'s, whole or as MT940 cuts it short."""
    return bool(_OUR_FORM.fullmatch(name.upper()))


def end_to_end_id(
    day: dt.date,
    debtor: str,
    creditor: str,
    currency: str,
    amount: Decimal,
    invoice_ids: Iterable[str],
    salt: str = "",
) -> str:
    """A digest of the payment, so that a bank can spot one that is sent twice.

    `amount` is as `bank_amount` gives it. A salt tells equal payments apart, as of two books.
    """
    unsalted = identifier(str(day), debtor, creditor, currency, str(amount), *invoice_ids)
    return identifier("salted", salt, unsalted) if salt else unsalted


def identifier(*parts: str) -> str:
    """A digest that fits any id of a bank file."""
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_MAX_ID].upper()


def remittance_text(numbers: Sequence[str]) -> str:
    """As many whole invoice numbers as fit: half of one could match the wrong invoice."""
    first = [sepa.sepa_text(number) or "?" for number in numbers[: _MAX_REMITTANCE // 3 + 1]]
    for shown in range(len(first), 0, -1):
        more = f" and {len(numbers) - shown} more" if shown < len(numbers) else ""
        text = ", ".join(first[:shown]) + more
        if len(text) <= _MAX_REMITTANCE:
            return text
    return "See your clearing statement"


def bank_amount(amount_minor: int, decimals: int, currency: str, debtor: str = "") -> Decimal:
    """The amount with its currency's ISO decimals. `debtor` names the payer in an error."""
    payer = repr(debtor) if debtor else "a party"
    places = iso_decimals(currency)
    if currency in PER_EURO:
        raise InputError(
            f"{payer} pays in {currency}, which banks no longer take. Put those invoices on hold, "
            f"or book them again in EUR, at the fixed rate of {PER_EURO[currency]}."
        )
    if places is None:
        raise InputError(
            f"Bank files need an ISO 4217 currency, and {payer} pays in {currency!r}. "
            "Give the liabilities a currency."
        )
    whole_units, rest = divmod(int(amount_minor) * 10**places, 10 ** int(decimals))
    if rest:
        raise InputError(
            f"{payer} pays {format_minor(amount_minor, decimals)} {currency}, but banks take "
            f"{places} decimals.",
            "too-many-decimals",
            places=places,
        )
    return Decimal(format_minor(whole_units, places))
