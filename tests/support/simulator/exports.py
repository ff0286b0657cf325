"""The accounts' exports and balances as files, for the product's own reader."""

from graphops.files.read import ExportSource, ReadOptions, read_ledger
from tests.support.simulator.bank import DECIMALS, major

_OPTIONS = ReadOptions(known_decimals=DECIMALS)


def read_export(folder, export):
    """Returns None if it has no rows."""
    if not export.rows or export.receivables == []:
        return None
    if not export.is_two_sided:
        return _read(_write_rows(folder / "export.csv", export.rows, export), None)
    sources = []
    for side, rows in (("payables", export.rows), ("receivables", export.receivables)):
        path = folder / f"{side}.csv"
        path.unlink(missing_ok=True)
        if rows:
            _write_rows(path, rows, export)
        sources.append(ExportSource(file=str(path), side=side, invoice_sign="positive"))
    return _read(sources, None)


def read_balances(folder, day, balances):
    rows = [(*holder, major(amount, holder[1]), day) for holder, amount in balances.items()]
    return _read(None, _write(folder / "cash.csv", "entity,currency,cash,as_of", rows))


def _read(invoices, cash):
    return read_ledger(invoices, cash, options=_OPTIONS).export


def _write_rows(path, rows, export):
    amount = "open_amount" if export.is_open_amount else "amount"
    header = f"id,debtor,creditor,currency,{amount},due_date,hold,reference,as_of"
    cells = [
        (x.number, *x.pair, major(x.amount, x.pair[2]), x.due, x.hold, x.reference, export.as_of)
        for x in rows
    ]
    if any(row.is_payment for row in rows):
        # SAP's document types.
        types = ("KZ" if row.is_payment else "KG" if row.amount < 0 else "KR" for row in rows)
        header, cells = f"{header},type", [(*x, kind) for x, kind in zip(cells, types, strict=True)]
    return _write(path, header, cells)


def _write(path, header, rows):
    words = {"None": "", "False": "", "True": "yes"}
    lines = (",".join(words.get(text, text) for text in map(str, row)) for row in rows)
    path.write_text("\n".join([header, *lines]), "utf-8")
    return path
