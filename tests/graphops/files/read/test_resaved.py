"""One ledger, saved in every form, must always read the same."""

import csv
import datetime as dt
import io
import json
import zipfile
from decimal import Decimal

import pandas as pd
import pytest

from graphops.ledger import make_ledger

DAY = dt.date(2030, 1, 25)
OWED = pd.DataFrame(
    [
        ("007", "Müller & Söhne", "NA", Decimal("1234567.89"), "EUR", DAY, False, 2.5),
        ("1e3", "NA", 'O\'Neil, "Pat"', Decimal("0.10"), "EUR", dt.date(2030, 2, 3), True, 1.0),
        ("I 3", 'O\'Neil, "Pat"', "0042", Decimal("1500"), "JPY", None, False, 1.0),
    ],
    columns=["id", "debtor", "creditor", "amount", "currency", "due_date", "hold", "weight"],
)
CASH = pd.DataFrame(
    [("NA", Decimal("2500.75"), "EUR", Decimal("1000")), ("0042", Decimal(0), "JPY", Decimal(0))],
    columns=["entity", "cash", "currency", "min_cash"],
)
FLOWS = pd.DataFrame(
    [("NA", Decimal("-1200.50"), "EUR", DAY)], columns=["entity", "amount", "currency", "date"]
)
EXPECTED = make_ledger(
    OWED.assign(amount_minor=[123456789, 10, 1500]),
    CASH.assign(cash_minor=[250075, 0], min_cash_minor=[100000, 0]),
    FLOWS.assign(amount_minor=-120050),
    decimals={"EUR": 2, "JPY": 0},
)


def text(table, *, money=str, date=str, header=str, cell=str, **dialect):
    def spell(value):
        if isinstance(value, Decimal):
            return money(value)
        return date(value) if isinstance(value, dt.date) else cell("" if value is None else value)

    out = io.StringIO()
    writer = csv.writer(out, **{"lineterminator": "\n"} | dialect)
    writer.writerow(map(header, table.columns))
    writer.writerows(map(spell, row) for row in table.itertuples(index=False))
    return out.getvalue()


def german(amount):
    return f"{amount:,}".translate(str.maketrans(".,", ",."))


def accounting(amount):
    return f" ({-amount:,})" if amount < 0 else f" {amount:,} " if amount else " -  "


def with_total(table):
    total = ["Total" if name in ("id", "entity") else "" for name in table]
    return f"{text(table)}\n{','.join(total)}\n\nPrinted on Monday\n"


def floats(table):
    return table.map(lambda value: float(value) if isinstance(value, Decimal) else value)


def written(method, *arguments, **options):
    out = io.BytesIO()
    method(out, *arguments, **options)
    return out.getvalue()


def as_json(table, orient, **options):
    plain = floats(table).map(lambda value: str(value) if isinstance(value, dt.date) else value)
    return plain.to_json(orient=orient, **options)


def open_document(table):
    rows = "".join(
        "<table:table-row>"
        + "".join(
            '<table:table-cell office:value-type="string"><text:p>'
            f"{cell.replace('&', '&amp;')}</text:p></table:table-cell>"
            for cell in row
        )
        + "</table:table-row>"
        for row in csv.reader(io.StringIO(text(table)))
    )
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="S">{rows}</table:table></a>')
    return out.getvalue()


FORMS = {
    "clean": text,
    "frame": lambda t: t,
    "frame of floats": floats,
    "frame with an index": lambda t: t.set_index(t.columns[0]),
    "frame of categories": lambda t: floats(t).astype({"currency": "category"}),
    "tabs": lambda t: text(t, delimiter="\t"),
    "bars": lambda t: text(t, delimiter="|"),
    "spaces": lambda t: text(t, delimiter=" ", quoting=csv.QUOTE_ALL),
    "german": lambda t: text(t, delimiter=";", money=german, date=lambda d: f"{d:%d.%m.%Y}"),
    "american": lambda t: text(t, money=accounting, date=lambda d: f"{d.month}/{d.day}/{d.year}"),
    "month names": lambda t: text(t, date=lambda d: f"{d:%d-%b-%Y}".upper()),
    "exponents": lambda t: text(t, money=lambda amount: f"{amount:.10E}"),
    "quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    "padded": lambda t: text(t, header=lambda h: f" {h.upper()} ", cell=lambda c: f" {c}\xa0"),
    "words": lambda t: text(t, header=lambda h: h.replace("_", " ").title()),
    "windows": lambda t: text(t, lineterminator="\r\n").encode("utf-8-sig"),
    "old mac": lambda t: text(t, lineterminator="\r"),
    "utf-16": lambda t: text(t, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: text(t).encode("utf-16-be"),
    "utf-32": lambda t: text(t).encode("utf-32"),
    "cp1252": lambda t: text(t).encode("cp1252"),
    "decomposed": lambda t: text(t).replace("ü", "u\u0308"),
    "separator line": lambda t: "sep=;\n" + text(t, delimiter=";"),
    "titles": lambda t: "Open items, January\nExported,2030-01-02\n\n" + text(t),
    "total": with_total,
    "empty rows": lambda t: text(t, lineterminator="\n\n") + ",,,\n   \n",
    "trailing commas": lambda t: text(t, lineterminator=",\n"),
    "header again": lambda t: text(t) + text(t[:0]),
    "reversed columns": lambda t: text(t[t.columns[::-1]].assign(remark="x")),
    "pandas index": lambda t: t.to_csv(),
    "excel": lambda t: written(floats(t).to_excel, index=False, startrow=2, startcol=1),
    "open document": open_document,
    "parquet": lambda t: written(t.to_parquet),
    "parquet of floats": lambda t: written(floats(t).to_parquet),
    "json": lambda t: as_json(t, "records"),
    "json lines": lambda t: as_json(t, "records", lines=True),
    "json split": lambda t: as_json(t, "split"),
    "json columns": lambda t: as_json(t, "columns"),
    "json lists": lambda t: json.dumps(t.to_dict("list"), default=str),
    "json wrapped": lambda t: json.dumps({"n": 3, "rows": t.to_dict("records")}, default=str),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_ledger(read, form):
    ledger = read(*map(FORMS[form], (OWED, CASH, FLOWS))).ledger
    pd.testing.assert_frame_equal(ledger.liabilities, EXPECTED.liabilities)
    pd.testing.assert_frame_equal(ledger.cash, EXPECTED.cash)
    pd.testing.assert_frame_equal(ledger.cash_flows, EXPECTED.cash_flows)
    assert ledger.decimals == EXPECTED.decimals


@pytest.mark.parametrize("form", ["german", "excel", "parquet", "json", "frame of floats"])
def test_generated_ids_do_not_depend_on_the_form(read, form):
    def ids(source):
        return read(source).ledger.liabilities["id"].tolist()

    assert ids(FORMS[form](OWED.drop(columns="id"))) == ids(text(OWED.drop(columns="id")))


def test_a_clean_file_needs_no_note(read):
    assert read(text(OWED)).notes == []
