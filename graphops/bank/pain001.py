"""ISO 20022 credit transfer initiations (pain.001): a file for each payer, day and scheme."""

import datetime as dt
import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from graphops.bank.accounts import Account, Accounts
from graphops.bank.earlier_files import Routing, earlier_routings, routing_of
from graphops.bank.requirements import missing_fields, warnings
from graphops.bank.schemes import BANK_CODES
from graphops.bank.sepa import sepa_text
from graphops.bank.transfers import Transfer, advice_text, identifier, transfers_of
from graphops.errors import InputError
from graphops.files.write.escaping import file_stems
from graphops.files.write.folder import PAIN_FOLDER
from graphops.plan import Plan
from graphops.references import is_qr_reference
from graphops.verify import VerifiedPlan

PainVersion = Literal["09", "03"]

_MAX_NAME, _MAX_LINE, _MAX_TOWN, _MAX_POSTCODE, _MAX_REMITTANCE = 70, 70, 35, 16, 140
_MAX_COMPANY_ID = 35
_MAX_DIGITS = 18
_MAX_WARNINGS = 20
_Key = TypeVar("_Key")
# Each element with its text and its greatest length.
_Address = list[tuple[str, str, int]]

_log = logging.getLogger(__name__)


class _Form(NamedTuple):
    version: PainVersion
    is_first: bool


@dataclass(frozen=True)
class Order:
    """One bank file. `batch_ids` has an id for each of the transfers, whose order is free.

    One that `is_of_first_form` was first written when version 03 had every address in free lines.
    """

    file_name: str
    message_id: str
    transfers: tuple[Transfer, ...]
    batch_ids: tuple[str, ...]
    is_of_first_form: bool = False


def write_pain001(
    verified: VerifiedPlan,
    folder: Path,
    accounts: Accounts,
    version: PainVersion = "09",
    *,
    salt: str = "",
    legacy_folder: Path | None = None,
) -> None:
    """Write the bank files of every period, and warn of fields that banks will miss.

    With `legacy_folder` the files have legacy ids, except one that corrects a file in that folder.
    """
    ledger = verified.ledger
    transfers = transfers_of(verified.plan, accounts, salt, ledger.numbers, ledger.references)
    orders = orders_of(transfers)
    if legacy_folder:
        orders = legacy_orders(transfers, earlier_routings(legacy_folder / PAIN_FOLDER))
    created = dt.datetime.now(dt.UTC)
    (folder / PAIN_FOLDER).mkdir()
    for order in orders:
        (folder / PAIN_FOLDER / order.file_name).write_bytes(order_xml(order, version, created))
    warn_of_faults(transfers, accounts, version)


def warn_of_faults(transfers: Sequence[Transfer], accounts: Accounts, version: PainVersion) -> None:
    missing = (f"{sentence} A bank may refuse the file." for sentence in missing_fields(transfers))
    faults, source = [*missing, *warnings(transfers, accounts, version)], Path(accounts.source).name
    for sentence in faults[:_MAX_WARNINGS]:
        _log.warning("warning: %s: %s", source, sentence)
    if more := len(faults[_MAX_WARNINGS:]):
        _log.warning("warning: %s: there are %d more such warnings.", source, more)


def require_payable(plan: Plan, accounts: Accounts, without: Collection[str] = ()) -> None:
    """Refuse a plan that `write_pain001` would refuse, but for what is in these currencies."""
    orders_of(transfers_of(plan, accounts, without=without))


def orders_of(transfers: Iterable[Transfer], *, legacy_ids: bool = False) -> list[Order]:
    """Group the transfers into files, with a batch for each currency.

    Ids depend on the accounts too, because a bank refuses a corrected file under an id that it has
    seen. `legacy_ids` gives the ids that runs of graph schema 1 were sent with. These depend on
    the end-to-end ids alone, in the plan's order, and a payer's first file has the message id.
    """
    days = _grouped(transfers, lambda transfer: (transfer.debtor, transfer.day))
    stems = file_stems(debtor for debtor, _ in days)
    orders = []
    for (debtor, day), of_day in days.items():
        schemes = _grouped(of_day, lambda transfer: transfer.route)
        for position, scheme in enumerate(sorted(schemes, reverse=True)):
            members = schemes[scheme]
            _require_digits(members)
            batch_ids = {
                currency: _legacy_id("batch", batch) if legacy_ids else _content_id("batch", batch)
                for currency, batch in _grouped(members, lambda transfer: transfer.currency).items()
            }
            if legacy_ids and position == 0:
                message_id = _legacy_id("message", of_day)
            else:
                message_id = _content_id("message", members)
            suffix = f"-{scheme}" if len(schemes) > 1 else ""
            orders.append(
                Order(
                    f"{day}-{stems[debtor]}{suffix}.xml",
                    message_id,
                    tuple(members),
                    tuple(batch_ids[transfer.currency] for transfer in members),
                    legacy_ids,
                )
            )
    return orders


def legacy_orders(transfers: Sequence[Transfer], earlier: Mapping[str, Routing]) -> list[Order]:
    """The files with their legacy ids, except those that correct an `earlier` file's accounts."""
    pairs = zip(orders_of(transfers), orders_of(transfers, legacy_ids=True), strict=True)
    return [new if _corrects(legacy, earlier) else legacy for new, legacy in pairs]


def order_xml(order: Order, version: PainVersion, created: dt.datetime) -> bytes:
    """The order's file. The same arguments give the same bytes."""
    batches = defaultdict(list)
    for transfer, batch_id in sorted(
        zip(order.transfers, order.batch_ids, strict=True),
        key=lambda pair: (pair[0].currency, pair[0].payee.name, pair[0].end_to_end_id),
    ):
        batches[batch_id].append(transfer)
    payer = next(iter(batches.values()))[0].payer
    document = Element("Document", xmlns=f"urn:iso:std:iso:20022:tech:xsd:pain.001.001.{version}")
    message = _add(document, "CstmrCdtTrfInitn")
    header = _add(message, "GrpHdr")
    _add(header, "MsgId", order.message_id)
    _add(header, "CreDtTm", created.astimezone(dt.UTC).isoformat(timespec="seconds"))
    _add_totals(header, order.transfers)
    initiator = _add(header, "InitgPty")
    _add(initiator, "Nm", _fitted(payer.name, _MAX_NAME))
    _add_company_id(initiator, order.transfers[0])
    form = _Form(version, order.is_of_first_form)
    for batch_id, transfers in batches.items():
        _add_batch(_add(message, "PmtInf"), batch_id, transfers, form)
    indent(document)
    content: bytes = tostring(document, encoding="UTF-8", xml_declaration=True)
    return content


def _corrects(order: Order, earlier: Mapping[str, Routing]) -> bool:
    return any(
        earlier[transfer.end_to_end_id] != routing_of(transfer, batch_id)
        for transfer, batch_id in zip(order.transfers, order.batch_ids, strict=True)
        if transfer.end_to_end_id in earlier
    )


def _grouped(
    transfers: Iterable[Transfer], key: Callable[[Transfer], _Key]
) -> dict[_Key, list[Transfer]]:
    groups = defaultdict(list)
    for transfer in transfers:
        groups[key(transfer)].append(transfer)
    return groups


def _legacy_id(kind: str, transfers: Sequence[Transfer]) -> str:
    return identifier(kind, *(transfer.end_to_end_id for transfer in transfers))


def _content_id(kind: str, transfers: Sequence[Transfer]) -> str:
    contents = (
        each.end_to_end_id + each.payer.to_json() + each.payee.to_json() for each in transfers
    )
    return identifier(kind, *sorted(contents))


def _total(transfers: Sequence[Transfer]) -> Decimal:
    return sum((transfer.amount for transfer in transfers), Decimal(0))


def _require_digits(transfers: Sequence[Transfer]) -> None:
    total = _total(transfers)
    if len(total.as_tuple().digits) > _MAX_DIGITS:
        raise InputError(
            f"{transfers[0].debtor!r} pays {total:f} in a day, which has more than the "
            f"{_MAX_DIGITS} digits that a bank file can hold."
        )


def _add_batch(batch: Element, batch_id: str, transfers: Sequence[Transfer], form: _Form) -> None:
    """The transfers of a batch share their day, currency, debit account and scheme."""
    first, scheme = transfers[0], transfers[0].scheme
    _add(batch, "PmtInfId", batch_id)
    _add(batch, "PmtMtd", "TRF")
    # The statement is then to show each transfer, and not one sum for the batch.
    _add(batch, "BtchBookg", "false")
    _add_totals(batch, transfers)
    if first.is_sepa:
        _add(batch, "PmtTpInf/SvcLvl/Cd", "SEPA")
    elif scheme:
        kind = _add(batch, "PmtTpInf")
        _add(kind, "SvcLvl/Cd", "URGP" if scheme.is_urgent else "NURG")
        if scheme.instrument:
            _add(kind, "LclInstrm/Cd", scheme.instrument)
    _add(batch, "ReqdExctnDt" if form.version == "03" else "ReqdExctnDt/Dt", first.day.isoformat())
    payer = _add_party(batch, "Dbtr", first.payer, _address(first.payer, transfers, form))
    _add_company_id(payer, first)
    _add_bank(batch, "DbtrAgt", first.payer, first, form)
    _add(batch, "ChrgBr", "SLEV" if first.is_sepa else "SHAR")
    for transfer in transfers:
        entry, payee = _add(batch, "CdtTrfTxInf"), transfer.payee
        _add(entry, "PmtId/EndToEndId", transfer.end_to_end_id)
        _add(entry, "Amt/InstdAmt", f"{transfer.amount:f}").set("Ccy", transfer.currency)
        if payee.bic or _has_bank_code(payee, transfer):
            _add_bank(entry, "CdtrAgt", payee, transfer, form)
        _add_party(entry, "Cdtr", payee, _address(payee, [transfer], form))
        if transfer.purpose:
            _add(entry, "Purp/Cd", transfer.purpose)
        _add_remittance(_add(entry, "RmtInf"), transfer)


def _add_company_id(party: Element, transfer: Transfer) -> None:
    """Some banks look for it on the initiating party, and others on the debtor."""
    if transfer.scheme and transfer.payer.company_id:
        _add(party, "Id/OrgId/Othr/Id", _fitted(transfer.payer.company_id, _MAX_COMPANY_ID))


def _add_remittance(remittance: Element, transfer: Transfer) -> None:
    """A text that its scheme would cut short gives way: half a number could match another."""
    reference, is_qr = transfer.reference, is_qr_reference(transfer.reference)
    if reference and (transfer.payee.is_qr or not is_qr):
        structured = _add(remittance, "Strd/CdtrRefInf")
        tag, code = ("Prtry", "QRR") if is_qr else ("Cd", "SCOR")
        _add(structured, f"Tp/CdOrPrtry/{tag}", code)
        _add(structured, "Ref", reference)
        return
    text = _fitted(reference or transfer.remittance, _MAX_REMITTANCE)
    if transfer.scheme and len(text) > transfer.scheme.longest_text:
        text = advice_text(transfer.end_to_end_id)
    _add(remittance, "Ustrd", text)


def _add_totals(parent: Element, transfers: Sequence[Transfer]) -> None:
    _add(parent, "NbOfTxs", str(len(transfers)))
    _add(parent, "CtrlSum", f"{_total(transfers):f}")


def _add_party(parent: Element, role: str, account: Account, address: _Address) -> Element:
    party = _add(parent, role)
    _add(party, "Nm", _fitted(account.name, _MAX_NAME))
    if address:
        postal = _add(party, "PstlAdr")
        for tag, text, length in address:
            if text:
                _add(postal, tag, _fitted(text, length))
    number = "Id/IBAN" if account.iban else "Id/Othr/Id"
    _add(parent, f"{role}Acct/{number}", account.iban or account.number)
    return party


def _address(account: Account, transfers: Sequence[Transfer], form: _Form) -> _Address:
    """Banks refuse free lines, and SEPA's version 03 has no other. So it goes without if it can."""
    is_needed = not all(transfer.is_sepa and transfer.is_within_eea for transfer in transfers)
    if not account.town or (form.version == "03" and not (is_needed or form.is_first)):
        return []
    if form.version == "03" and (form.is_first or transfers[0].is_sepa):
        return [
            ("Ctry", account.country, 2),
            ("AdrLine", account.street, _MAX_LINE),
            ("AdrLine", f"{account.postcode} {account.town}", _MAX_LINE),
        ]
    return [
        ("StrtNm", account.street, _MAX_LINE),
        ("PstCd", account.postcode, _MAX_POSTCODE),
        ("TwnNm", account.town, _MAX_TOWN),
        ("CtrySubDvsn", account.state, _MAX_TOWN),
        ("Ctry", account.country, 2),
    ]


def _has_bank_code(account: Account, transfer: Transfer) -> bool:
    """Within a country its own code names a bank. Abroad, that serves only for want of a BIC."""
    if transfer.scheme:
        return bool(account.bank_code)
    return account.has_own_code and not (transfer.is_sepa or account.bic)


def _add_bank(parent: Element, role: str, account: Account, of: Transfer, form: _Form) -> None:
    bank = _add(parent, f"{role}/FinInstnId")
    if _has_bank_code(account, of):
        member = _add(bank, "ClrSysMmbId")
        _add(member, "ClrSysId/Cd", BANK_CODES[account.bank_country][1])
        _add(member, "MmbId", account.bank_code)
    elif account.bic:
        _add(bank, "BIC" if form.version == "03" else "BICFI", account.bic)
    else:
        _add(bank, "Othr/Id", "NOTPROVIDED")


def _add(parent: Element, path: str, text: str | None = None) -> Element:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = text
    return parent


def _fitted(text: str, length: int) -> str:
    return sepa_text(text)[:length].rstrip() or "NOTPROVIDED"
