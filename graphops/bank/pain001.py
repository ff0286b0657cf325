"""ISO 20022 credit transfer initiations (pain.001): a file for each payer, day and scheme."""

import datetime as dt
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal, TypeVar
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from graphops.bank.accounts import Account, Accounts
from graphops.bank.earlier_files import Routing, earlier_routings, routing_of
from graphops.bank.sepa import sepa_text
from graphops.bank.transfers import Transfer, identifier, missing_fields, transfers_of
from graphops.errors import InputError
from graphops.files.write.escaping import file_stems
from graphops.files.write.folder import PAIN_FOLDER
from graphops.plan import Plan
from graphops.verify import VerifiedPlan

PainVersion = Literal["09", "03"]

_MAX_NAME, _MAX_LINE, _MAX_TOWN, _MAX_POSTCODE, _MAX_REMITTANCE = 70, 70, 35, 16, 140
_MAX_DIGITS = 18
_MAX_WARNINGS = 20
_Key = TypeVar("_Key")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Order:
    """One bank file. `batch_ids` has an id for each of the transfers, whose order is free."""

    file_name: str
    message_id: str
    transfers: tuple[Transfer, ...]
    batch_ids: tuple[str, ...]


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
    transfers = transfers_of(verified.plan, accounts, salt, verified.ledger.numbers)
    orders = orders_of(transfers)
    if legacy_folder:
        orders = legacy_orders(transfers, earlier_routings(legacy_folder / PAIN_FOLDER))
    created = dt.datetime.now(dt.UTC)
    (folder / PAIN_FOLDER).mkdir()
    for order in orders:
        (folder / PAIN_FOLDER / order.file_name).write_bytes(order_xml(order, version, created))
    warn_of_missing_fields(transfers, accounts)


def warn_of_missing_fields(transfers: Iterable[Transfer], accounts: Accounts) -> None:
    missing, source = missing_fields(transfers), Path(accounts.source).name
    for sentence in missing[:_MAX_WARNINGS]:
        _log.warning("warning: %s: %s A bank may refuse the file.", source, sentence)
    if more := len(missing[_MAX_WARNINGS:]):
        _log.warning("warning: %s: %d more fields are missing.", source, more)


def require_payable(plan: Plan, accounts: Accounts) -> None:
    """Refuse a plan that `write_pain001` would refuse, without writing."""
    orders_of(transfers_of(plan, accounts))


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
        schemes = _grouped(of_day, lambda transfer: "sepa" if transfer.is_sepa else "other")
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
    _add(header, "InitgPty/Nm", _fitted(payer.name, _MAX_NAME))
    for batch_id, transfers in batches.items():
        _add_batch(_add(message, "PmtInf"), batch_id, transfers, version)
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


def _add_batch(
    batch: Element, batch_id: str, transfers: Sequence[Transfer], version: PainVersion
) -> None:
    """The transfers of a batch share their day, currency, debit account and scheme."""
    first = transfers[0]
    _add(batch, "PmtInfId", batch_id)
    _add(batch, "PmtMtd", "TRF")
    # The statement is then to show each transfer, and not one sum for the batch.
    _add(batch, "BtchBookg", "false")
    _add_totals(batch, transfers)
    if first.is_sepa:
        _add(batch, "PmtTpInf/SvcLvl/Cd", "SEPA")
    _add(batch, "ReqdExctnDt" if version == "03" else "ReqdExctnDt/Dt", first.day.isoformat())
    _add_party(batch, "Dbtr", first.payer, version)
    _add_bank(batch, "DbtrAgt", first.payer, version)
    _add(batch, "ChrgBr", "SLEV" if first.is_sepa else "SHAR")
    for transfer in transfers:
        entry = _add(batch, "CdtTrfTxInf")
        _add(entry, "PmtId/EndToEndId", transfer.end_to_end_id)
        _add(entry, "Amt/InstdAmt", f"{transfer.amount:f}").set("Ccy", transfer.currency)
        if transfer.payee.bic:
            _add_bank(entry, "CdtrAgt", transfer.payee, version)
        _add_party(entry, "Cdtr", transfer.payee, version)
        _add(entry, "RmtInf/Ustrd", _fitted(transfer.remittance, _MAX_REMITTANCE))


def _add_totals(parent: Element, transfers: Sequence[Transfer]) -> None:
    _add(parent, "NbOfTxs", str(len(transfers)))
    _add(parent, "CtrlSum", f"{_total(transfers):f}")


def _add_party(parent: Element, role: str, account: Account, version: PainVersion) -> None:
    party = _add(parent, role)
    _add(party, "Nm", _fitted(account.name, _MAX_NAME))
    if account.town:
        _add_address(_add(party, "PstlAdr"), account, version)
    number = "Id/IBAN" if account.iban else "Id/Othr/Id"
    _add(parent, f"{role}Acct/{number}", account.iban or account.number)


def _add_address(address: Element, account: Account, version: PainVersion) -> None:
    """SEPA's version 03 has only a country and two free lines."""
    if version == "03":
        fields = [
            ("Ctry", account.country, 2),
            ("AdrLine", account.street, _MAX_LINE),
            ("AdrLine", f"{account.postcode} {account.town}", _MAX_LINE),
        ]
    else:
        fields = [
            ("StrtNm", account.street, _MAX_LINE),
            ("PstCd", account.postcode, _MAX_POSTCODE),
            ("TwnNm", account.town, _MAX_TOWN),
            ("Ctry", account.country, 2),
        ]
    for tag, text, length in fields:
        if text:
            _add(address, tag, _fitted(text, length))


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


def _fitted(text: str, length: int) -> str:
    return sepa_text(text)[:length].rstrip() or "NOTPROVIDED"
