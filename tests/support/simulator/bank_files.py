"""The bank's files: it reads pain.001, and writes camt.053, camt.054, MT940 and pain.002."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple
from xml.etree import ElementTree

from tests.support import bank_reports
from tests.support.simulator.bank import DECIMALS, Transfer, major


class Report(NamedTuple):
    """A file's text, with the account and the lines that it shows."""

    text: str
    account: tuple = ()
    lines: tuple = ()


def read_orders(path):
    return [Transfer(*fields) for fields in _orders(path.read_bytes())]


@lru_cache(maxsize=256)
def _orders(content):
    def text(element, path):
        return element.findtext(path, namespaces=names)

    root = ElementTree.fromstring(content)
    names = {"": root.tag[1:].partition("}")[0]}
    message_id, orders = text(root, ".//GrpHdr/MsgId"), []
    for batch in root.iterfind(".//PmtInf", names):
        day = dt.date.fromisoformat(text(batch, "ReqdExctnDt/Dt"))
        for entry in batch.iterfind("CdtTrfTxInf", names):
            amount = entry.find("Amt/InstdAmt", names)
            currency = amount.get("Ccy")
            accounts = text(batch, "DbtrAcct/Id/IBAN"), text(entry, "CdtrAcct/Id/IBAN")
            money = currency, int(Decimal(amount.text).scaleb(DECIMALS[currency]))
            ids = message_id, text(batch, "PmtInfId")
            name, purpose = text(entry, "PmtId/EndToEndId"), text(entry, "RmtInf/Ustrd") or ""
            orders.append((name, *accounts, *money, day, *ids, purpose))
    return orders


def daily_reports(bank, account, today, luck):
    """The statement of a day with movements, and at times notifications of some of them."""
    lines = bank.lines_after(account, today - dt.timedelta(1))
    if not lines:
        return []
    closing = bank.balances[account]
    opening = closing - sum(line.amount for line in lines)

    def report(write, shown, entries):
        balances = (major(each, account[1]) for each in (opening, closing))
        page = bank_reports.Account(
            account[0], today, entries, *balances, account[1], f"{today:%j}"
        )
        return Report(write(page), account, tuple(shown))

    entries = [_entry(line, account, not luck.mishap(0.08), luck) for line in lines]
    form = luck.draw.choice(("camt", "camt", "batches", "mt940"))
    write = bank_reports.camt053
    if form == "mt940":
        write = partial(bank_reports.mt940, short_ids=luck.chance(0.5))
    notices, start = [], 0
    while start < len(lines) and luck.chance(0.5 if notices else 0.3):
        end = luck.draw.randint(start + 1, len(lines))
        notices.append(report(bank_reports.camt054, lines[start:end], entries[start:end]))
        start = end
    whole = _batched(lines, entries) if form == "batches" else entries
    return [*notices, report(write, lines, whole)]


def _entry(line, account, has_id, luck):
    amount, transfer = major(line.amount, account[1]), line.transfer
    if not transfer:
        value_day = line.day + dt.timedelta(2 * luck.mishap(0.2))
        return bank_reports.Entry(
            amount, line.day, bank_reference=line.reference, value_day=value_day
        )
    name = transfer.id if transfer.is_foreign or (transfer.message_id and has_id) else ""
    if line.kind == "charge":
        has_code = luck.chance(0.5)
        return bank_reports.Entry(
            amount, line.day, name, bank_reference=line.reference, is_charge=has_code
        )
    # Not every bank says how much was ordered, when it has taken a fee from that.
    gives_ordered = abs(line.amount) != transfer.amount and luck.chance(0.5)
    return bank_reports.Entry(
        amount,
        line.day,
        name,
        transfer.payee if transfer.payer == account[0] else transfer.payer,
        bank_reference=line.reference,
        is_return=line.kind == "return",
        reason="AC04" if line.kind == "return" else "",
        instructed=major(transfer.amount, account[1]) if gives_ordered else "",
        text=transfer.text,
    )


def _batched(lines, entries):
    """The entries, with one lump sum for the debits of each batch."""
    groups = defaultdict(list)
    for line, entry in zip(lines, entries, strict=True):
        is_debit = line.transfer and line.amount < 0 and line.kind == "order"
        groups[line.transfer.batch_id if is_debit else ""].append(entry)
    single = groups.pop("", [])
    return single + [
        bank_reports.Entry(sum(x.amount for x in each), each[0].day, batch_id=name, count=len(each))
        for name, each in groups.items()
    ]


def rejections(bank, rejected, today):
    """A status report for each file, which names the payments unless all were rejected."""
    files = defaultdict(list)
    for transfer in rejected:
        files[transfer.message_id].append(transfer)
    for name, transfers in files.items():
        if len(transfers) == sum(each.message_id == name for each in bank.transfers.values()):
            yield Report(bank_reports.pain002(name, today, "RJCT", reason="FF01"))
        else:
            batches = [(each.batch_id, "PART", [(each.id, "RJCT")]) for each in transfers]
            yield Report(bank_reports.pain002(name, today, "PART", batches))


def duplicate(message_id, today):
    return Report(bank_reports.pain002(message_id, today, "RJCT", reason="DU01"))
