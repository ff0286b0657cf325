"""ISO 20022 credit transfer initiations (pain.001): a file for each payer and date."""

import datetime as dt
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from graphops.bank.accounts import Account, Accounts
from graphops.errors import InputError
from graphops.files.write.escaping import file_stems, xml_characters
from graphops.files.write.instalments import invoices_paid
from graphops.money import format_minor, iso_decimals
from graphops.plan import Plan
from graphops.verify import VerifiedPlan

PAIN_FOLDER = "pain001"
PainVersion = Literal["09", "03"]

_MAX_ID, _MAX_NAME, _MAX_TOWN, _MAX_REMITTANCE = 35, 70, 35, 140
_MAX_DIGITS = 18
_MAX_SEPA_AMOUNT = Decimal("999999999.99")


@dataclass(frozen=True)
class _Transfer:
    """`reference` depends only on the transfer, so a bank can spot one that is sent twice."""

    reference: str
    payer: Account
    payee: Account
    currency: str
    amount: Decimal
    invoices: list[str]

    @property
    def is_sepa(self) -> bool:
        in_zone = self.payer.in_sepa and self.payee.in_sepa
        return in_zone and self.currency == "EUR" and self.amount <= _MAX_SEPA_AMOUNT


def write_pain001(
    verified: VerifiedPlan, folder: Path, accounts: Accounts, version: PainVersion = "09"
) -> None:
    plan = verified.plan
    accounts.require(plan.payments)
    orders = defaultdict(list)
    for debtor, date, transfer in _transfers(plan, accounts):
        orders[debtor, date].append(transfer)
    stems = file_stems(debtor for debtor, _ in orders)
    created = dt.datetime.now(dt.UTC).replace(microsecond=0)
    (folder / PAIN_FOLDER).mkdir()
    for (debtor, date), transfers in orders.items():
        document = _document(transfers, date, created, version)
        indent(document)
        path = folder / PAIN_FOLDER / f"{date}-{stems[debtor]}.xml"
        ElementTree(document).write(path, encoding="UTF-8", xml_declaration=True)


def require_payable(plan: Plan, accounts: Accounts) -> None:
    """Refuse a plan that `write_pain001` would refuse, without writing."""
    accounts.require(plan.payments)
    decimals, rows = plan.decimals, plan.payments[["amount_minor", "currency", "debtor"]]
    for amount_minor, currency, debtor in rows.itertuples(index=False, name=None):
        _bank_amount(amount_minor, decimals[currency], currency, debtor)


def _transfers(plan: Plan, accounts: Accounts) -> Iterator[tuple[str, dt.date, _Transfer]]:
    dates, decimals = plan.dates, plan.decimals
    rows = plan.payments[["period", "debtor", "creditor", "currency", "amount_minor"]]
    for (period, debtor, creditor, currency, amount_minor), invoices in zip(
        rows.itertuples(index=False, name=None), invoices_paid(plan), strict=True
    ):
        date = dates[period - 1]
        amount = _bank_amount(amount_minor, decimals[currency], currency, debtor)
        reference = _identifier(str(date), debtor, creditor, currency, str(amount), *invoices)
        payer, payee = accounts.of(debtor, currency), accounts.of(creditor, currency)
        yield debtor, date, _Transfer(reference, payer, payee, currency, amount, invoices)


def _bank_amount(amount_minor: int, decimals: int, currency: str, debtor: str) -> Decimal:
    places = iso_decimals(currency)
    if places is None:
        raise InputError(
            f"Bank files need an ISO 4217 currency, and {debtor!r} pays in {currency!r}. "
            "Give the liabilities a currency."
        )
    whole_units, rest = divmod(amount_minor * 10**places, 10**decimals)
    if rest:
        raise InputError(
            f"{debtor!r} pays {format_minor(amount_minor, decimals)} {currency}, but banks take "
            f"{places} decimals. Plan with --decimals {places}."
        )
    return Decimal(format_minor(whole_units, places))


def _document(
    transfers: Sequence[_Transfer], date: dt.date, created: dt.datetime, version: PainVersion
) -> Element:
    document = Element("Document", xmlns=f"urn:iso:std:iso:20022:tech:xsd:pain.001.001.{version}")
    message = _add(document, "CstmrCdtTrfInitn")
    header = _add(message, "GrpHdr")
    _add(header, "MsgId", _identifier("message", *(each.reference for each in transfers)))
    _add(header, "CreDtTm", created.isoformat())
    _add_totals(header, transfers)
    _add(header, "InitgPty/Nm", _fitted(transfers[0].payer.name, _MAX_NAME))
    batches = defaultdict(list)
    for transfer in transfers:
        batches[transfer.currency, transfer.is_sepa].append(transfer)
    for batch in batches.values():
        _add_batch(_add(message, "PmtInf"), batch, date, version)
    return document


def _add_batch(
    batch: Element, transfers: Sequence[_Transfer], date: dt.date, version: PainVersion
) -> None:
    """The transfers of a batch share their currency, debit account and scheme."""
    payer, is_sepa = transfers[0].payer, transfers[0].is_sepa
    _add(batch, "PmtInfId", _identifier("batch", *(each.reference for each in transfers)))
    _add(batch, "PmtMtd", "TRF")
    _add_totals(batch, transfers)
    if is_sepa:
        _add(batch, "PmtTpInf/SvcLvl/Cd", "SEPA")
    _add(batch, "ReqdExctnDt" if version == "03" else "ReqdExctnDt/Dt", date.isoformat())
    _add_party(batch, "Dbtr", payer)
    _add_bank(batch, "DbtrAgt", payer, version)
    _add(batch, "ChrgBr", "SLEV" if is_sepa else "SHAR")
    for transfer in transfers:
        entry = _add(batch, "CdtTrfTxInf")
        _add(entry, "PmtId/EndToEndId", transfer.reference)
        _add(entry, "Amt/InstdAmt", f"{transfer.amount:f}").set("Ccy", transfer.currency)
        if transfer.payee.bic:
            _add_bank(entry, "CdtrAgt", transfer.payee, version)
        _add_party(entry, "Cdtr", transfer.payee)
        _add(entry, "RmtInf/Ustrd", _remittance(transfer.invoices))


def _add_totals(parent: Element, transfers: Sequence[_Transfer]) -> None:
    total = sum((transfer.amount for transfer in transfers), Decimal(0))
    if len(total.as_tuple().digits) > _MAX_DIGITS:
        raise InputError(
            f"{transfers[0].payer.name!r} pays {total:f} in a day, which has more than the "
            f"{_MAX_DIGITS} digits that a bank file can hold."
        )
    _add(parent, "NbOfTxs", str(len(transfers)))
    _add(parent, "CtrlSum", f"{total:f}")


def _add_party(parent: Element, role: str, account: Account) -> None:
    party = _add(parent, role)
    _add(party, "Nm", _fitted(account.name, _MAX_NAME))
    if account.town:
        address = _add(party, "PstlAdr")
        _add(address, "TwnNm", _fitted(account.town, _MAX_TOWN))
        _add(address, "Ctry", account.country)
    number = "Id/IBAN" if account.iban else "Id/Othr/Id"
    _add(parent, f"{role}Acct/{number}", account.iban or account.number)


def _add_bank(parent: Element, role: str, account: Account, version: PainVersion) -> None:
    bank = _add(parent, f"{role}/FinInstnId")
    if account.bic:
        _add(bank, "BIC" if version == "03" else "BICFI", account.bic)
    else:
        _add(bank, "Othr/Id", "NOTPROVIDED")


def _add(parent: Element, path: str, text: str | None = None) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = text
    return parent


def _remittance(invoices: list[str]) -> str:
    """As many whole invoice numbers as fit: half of one could match the wrong invoice."""
    for shown in range(min(len(invoices), _MAX_REMITTANCE // 3 + 1), 0, -1):
        more = f" and {len(invoices) - shown} more" if shown < len(invoices) else ""
        text = ", ".join(invoices[:shown]) + more
        if len(text) <= _MAX_REMITTANCE:
            return _fitted(text, _MAX_REMITTANCE)
    return "See your clearing statement"


def _fitted(text: str, length: int) -> str:
    return " ".join(xml_characters(text).split())[:length] or "NOTPROVIDED"


def _identifier(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_MAX_ID].upper()
