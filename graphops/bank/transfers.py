"""A payment as a bank sees it: its id, accounts, amount and remittance text."""

import datetime as dt
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import compress
from types import MappingProxyType

from graphops.bank import sepa
from graphops.bank.accounts import Account, Accounts
from graphops.errors import InputError
from graphops.instalments import invoices_paid
from graphops.money import format_minor, iso_decimals
from graphops.plan import Plan

_MAX_ID, _MAX_REMITTANCE = 35, 140
# Digits alone are as likely another sender's counter.
_OUR_FORM = re.compile(r"(?=.*[A-F])([0-9A-F]{16}|[0-9A-F]{35})")
_NET_REFERENCE = "Net settlement of"
_NO_NUMBERS: Mapping[str, str] = MappingProxyType({})
_SWISS_STANDARD = ("CH", "LI")
_BIC, _ADDRESS, _NAME = "bic", "town and country", "name"


@dataclass(frozen=True)
class Transfer:
    """One credit transfer. `debtor` and `creditor` are the parties' names in the ledger."""

    end_to_end_id: str
    day: dt.date
    debtor: str
    payer: Account
    payee: Account
    currency: str
    amount: Decimal
    remittance: str
    creditor: str = ""

    @property
    def is_sepa(self) -> bool:
        in_zone = self.payer.in_sepa and self.payee.in_sepa
        return in_zone and self.currency == "EUR" and self.amount <= sepa.MAX_AMOUNT


def transfers_of(
    plan: Plan, accounts: Accounts, salt: str = "", numbers: Mapping[str, str] = _NO_NUMBERS
) -> list[Transfer]:
    """A transfer for each of the plan's payments, or of its transfers if it nets, in order.

    `numbers` has the invoices that their payee does not know by their id.
    """
    keys = ["period", "debtor", "creditor", "currency"]
    rows = plan.payments
    if plan.transfers is not None:
        rows = plan.transfers.rename(columns={"payer": "debtor", "payee": "creditor"})
    accounts.require(
        holder
        for side in ("debtor", "creditor")
        for holder in zip(rows[side], rows["currency"], strict=True)
    )
    dates, decimals, direct = plan.dates, plan.decimals, plan.paid_directly
    paid = compress(invoices_paid(plan), direct) if direct.any() else iter(())
    invoices_of = dict(
        zip(plan.payments.loc[direct, keys].itertuples(index=False, name=None), paid, strict=True)
    )
    transfers = []
    for period, debtor, creditor, currency, amount_minor in rows[
        [*keys, "amount_minor"]
    ].itertuples(index=False, name=None):
        day = dates[period - 1]
        invoices = invoices_of.get((period, debtor, creditor, currency)) or [net_reference(day)]
        amount = bank_amount(amount_minor, decimals[currency], currency, debtor)
        transfers.append(
            Transfer(
                end_to_end_id=end_to_end_id(
                    day, debtor, creditor, currency, amount, invoices, salt
                ),
                day=day,
                debtor=debtor,
                creditor=creditor,
                payer=accounts.of(debtor, currency),
                payee=accounts.of(creditor, currency),
                currency=currency,
                amount=amount,
                remittance=remittance_text([numbers.get(name, name) for name in invoices]),
            )
        )
    return transfers


def net_reference(day: dt.date) -> str:
    """What a net transfer says in place of invoice numbers, which are on the statement."""
    return f"{_NET_REFERENCE} {day}"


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


def missing_fields(transfers: Iterable[Transfer]) -> list[str]:
    """A sentence for each account and field without which a bank would refuse a transfer."""
    reasons: dict[tuple[str, str, str], str] = {}
    for transfer in transfers:
        for party, account, field, reason in _needed_fields(transfer):
            if not _has(account, field):
                reasons.setdefault((party, account.iban or account.number, field), reason)
    return [
        f"{party!r} has no {field} for its account {number}: {reason}."
        for (party, number, field), reason in sorted(reasons.items())
    ]


def _needed_fields(transfer: Transfer) -> Iterator[tuple[str, Account, str, str]]:
    """The party, its account, a column of the accounts file, and why the bank wants it."""
    payer, payee = transfer.payer, transfer.payee
    debtor, creditor = transfer.debtor, transfer.creditor or payee.name
    for party, account in ((debtor, payer), (creditor, payee)):
        yield party, account, _NAME, "banks need one with a letter or digit"
        if not transfer.is_sepa:
            what = f"the {transfer.currency} transfer from {debtor!r} to {creditor!r}"
            for field in (_BIC, _ADDRESS):
                yield party, account, field, f"{what} is no SEPA transfer"
    if payer.iban.startswith(_SWISS_STANDARD):
        yield debtor, payer, _BIC, "a file for a Swiss bank must name that bank"
    if not (sepa.in_eea(payer.iban) and sepa.in_eea(payee.iban)):
        yield (
            debtor,
            payer,
            _ADDRESS,
            f"its transfer to {creditor!r} involves a bank outside the EEA",
        )


def _has(account: Account, field: str) -> bool:
    if field == _NAME:
        return any(map(str.isalnum, account.name))
    return bool(account.bic if field == _BIC else account.town)
