"""A known ledger, written in random styles, is never read as another in silence."""

import csv
import datetime as dt
import io
import random
from collections import Counter
from dataclasses import dataclass

import pytest

from graphops.errors import InputError
from graphops.files.read import Question

OWNER = "Kiln Works"
PARTNERS = ("Ash Mills", "Total Freight", "Brook & Sons", "Öresund Glas")
RATES = {"EUR": 1.0, "USD": 0.9, "SEK": 0.09}
HEADERS = {
    "owner": ["Company", "Company Code", "Subsidiary", "Legal Entity", "Gesellschaft", "Société"],
    "payables": ["Vendor", "Supplier Name", "Lieferant", "Fournisseur", "Contact", "Partner"],
    "receivables": ["Customer", "Customer Name", "Kunde", "Cliente", "Contact", "Counterparty"],
    "number": ["Invoice No", "Document Number", "Belegnummer", "Num", "N° facture", "Voucher"],
    "amount": ["Amount", "Total", "Gross Amount", "Betrag", "Montant TTC", "Invoice Total"],
    "open": ["Open Amount", "Balance", "Residual", "Offen", "Reste à payer", "Kvar", "Col 9"],
    "paid": ["Paid", "Amount Paid", "Bezahlt", "Settled Amount", "Pagado", "Col 8"],
    "currency": ["Currency", "Document Currency", "WAERS", "Crcy", "Billed in", "Col 7"],
    "status": ["Status", "Payment Status", "Zahlstatus", "State", "Col 6"],
    "cleared": ["Clearing Date", "Paid On", "Ausgleichsdatum", "Date Settled", "Payment Date"],
    "type": ["Type", "Document Type", "Belegart", "Transaction type", "Col 5"],
    "mark": ["D/C", "Debit/Credit", "S/H", "Dr/Cr", "Col 4"],
    "hold": ["Payment Block", "Zahlsperre", "Hold Code"],
    "due": ["Due Date", "Net Due Date", "Fällig am", "Échéance", "Maturity"],
}
STATUSES = [
    ("Open", "Paid", "Void"),
    ("offen", "bezahlt", "storniert"),
    ("AUTHORISED", "PAID", "DELETED"),
    ("Impayée", "Réglée", "Annulée"),
    ("Open", "Done and dusted", "Binned"),
]
TYPES = [("Invoice", "Credit Note"), ("Rechnung", "Gutschrift"), ("RE", "KG"), ("Bill", "Minus")]
MARKS = [("D", "C"), ("S", "H"), ("Debit", "Credit"), ("Dr", "Cr")]
# A column's header, and its codes for an invoice, a credit note and a payment.
TYPE_CODES = [
    ("DOCTYPE", "1", "5", "6"),
    ("Document Type", "F", "G", "Z"),
    ("Tosite", "Osto", "Hyvitys", "Suoritus"),
    ("Вид операции", "Поступление товаров", "Возврат поставщику", "Списание"),
    ("Col 3", "10", "20", "30"),
    ("Belegart", "KR", "KG", "KZ"),
    ("Type", "Invoice", "Credit Note", "Payment"),
]
# A column's header, and its codes for payables and receivables.
SIDE_CODES = [
    ("Direction", "In", "Out"),
    ("收支", "支", "收"),
    ("Col 2", "K", "D"),
    ("Kirja", "1", "2"),
]
FOREIGN = [("Total", "Total FC"), ("Betrag", "Betrag FW"), ("Amount", "Summa ulk")]
PLACEHOLDERS = ["n/a", "N/A", "-", "none", "?", "TBD", "0", "xxx"]
HARMLESS = {
    "Description": lambda chance, _: chance.choice(["Paid parking", "Credit card fee", "Rent"]),
    "Cost Centre": lambda chance, _: chance.randint(4000, 4999),
    "Qty": lambda chance, _: chance.randint(0, 12),
    "Tax": lambda _, cents: f"{cents // 600}",
    "Discount": lambda chance, cents: chance.choice([0, cents // 5000]),
    "Weight kg": lambda chance, _: chance.randint(1, 90),
    "Terms": lambda chance, _: chance.choice(["Net 30", "Due on receipt"]),
    "Payment Method": lambda chance, _: chance.choice(["Credit", "Transfer", "Cash"]),
    "Delivery Status": lambda chance, _: chance.choice(["Open", "Closed", "Shipped"]),
    "Country": lambda chance, _: chance.choice(["DEU", "ESP", "USA"]),
    "Size": lambda chance, _: chance.choice(["S", "H"]),
    "Approved": lambda chance, _: chance.choice(["yes", "no"]),
    "Posting Date": lambda chance, _: f"2029-12-{chance.randint(1, 28):02}",
    "Days overdue": lambda chance, _: chance.randint(0, 90),
    "Credit Limit": lambda *_: 50_000,
    "Shipping Type": lambda chance, _: chance.choice(["Standard", "Express"]),
    "Remarks": lambda *_: "",
}


@dataclass
class Document:
    partner: str
    currency: str
    cents: int
    open_cents: int
    is_credit: bool = False
    is_void: bool = False
    is_held: bool = False
    is_payment: bool = False
    is_opposite: bool = False
    number: str = ""


class Style:
    """One system's way to write a company's payables or receivables."""

    def __init__(self, seed):
        self.chance = chance = random.Random(seed)
        self.header = {role: chance.choice(names) for role, names in HEADERS.items()}
        self.side = chance.choice(["payables", "receivables"])
        self.settlement = chance.choice(["open", "paid", "status", "cleared", ""])
        self.credits = chance.choice(["minus", "type", "both", "mark", "suffix", "columns"])
        self.statuses, self.types = chance.choice(STATUSES), chance.choice(TYPES)
        self.marks, self.delimiter = chance.choice(MARKS), chance.choice(",;\t")
        self.minus = chance.choice(["-{}", "{}-", "({})"])
        self.is_negated = self.side == "payables" and chance.random() < 0.3
        self.has_owner, self.has_local, self.has_holds = (chance.random() < 0.4 for _ in range(3))
        self.options = {} if self.has_owner else {"owner": OWNER}
        self.options |= {"side": self.side} if chance.random() < 0.7 else {}
        self.documents = [each for partner in PARTNERS for each in self._documents(partner)]
        chance.shuffle(self.documents)

    def _documents(self, partner):
        chance, currency = self.chance, self.chance.choice(list(RATES))
        yield Document(partner, currency, *[chance.randint(500_00, 9000_00)] * 2)
        cents = chance.randint(100_00, 4000_00)
        rest = {"open": [0, cents // 3], "paid": [0, cents // 3], "": [cents]}
        left = chance.choice(rest.get(self.settlement, [0]))
        is_void = self.settlement == "status" and chance.random() < 0.5
        is_held = self.has_holds and left > 0
        yield Document(partner, currency, cents, left, is_void=is_void, is_held=is_held)
        if chance.random() < 0.5:
            yield Document(partner, currency, *[chance.randint(1_00, 99_00)] * 2, is_credit=True)

    def ledger(self):
        totals = Counter()
        for each in self.documents:
            owner_owes = (self.side == "payables") != each.is_opposite
            pair = (OWNER, each.partner) if owner_owes else (each.partner, OWNER)
            totals[*pair, each.currency, each.is_held] += each.open_cents * (1 - 2 * each.is_credit)
        return +totals

    def _money(self, cents, is_negative=False):
        text = f"{cents / 100:,.2f}"
        text = text.translate(str.maketrans(",.", ".,")) if self.delimiter == ";" else text
        return self.minus.format(text) if is_negative and cents else text

    def _row(self, at, each):
        header = self.header
        is_debit = each.is_credit == (self.side == "payables")
        is_negative = self.credits in ("minus", "both") and each.is_credit != self.is_negated
        suffix = (" Dr" if is_debit else " Cr") * (self.credits == "suffix")
        row = {header[self.side]: each.partner, header["number"]: f"R-{at}"}
        row |= {header["currency"]: each.currency, header["due"]: dt.date(2030, 1, 13 + at)}
        if self.credits == "columns":
            row |= {"Debit": "", "Credit": ""}
            row["Debit" if is_debit else "Credit"] = self._money(each.cents)
        else:
            row[header["amount"]] = self._money(each.cents, is_negative) + suffix
        if self.settlement:
            row[header[self.settlement]] = {
                "open": self._money(each.open_cents, is_negative) + suffix,
                "paid": self._money(each.cents - each.open_cents, is_negative),
                "status": self.statuses[2 if each.is_void else not each.open_cents],
                "cleared": "" if each.open_cents else "2029-12-20",
            }[self.settlement]
        for role, cell, is_shown in (
            ("owner", OWNER, self.has_owner),
            ("hold", "A" * each.is_held, self.has_holds),
            ("type", self.types[each.is_credit], self.credits in ("type", "both")),
            ("mark", self.marks[not is_debit], self.credits == "mark"),
        ):
            row |= {header[role]: cell} if is_shown else {}
        if self.has_local:
            local = self._money(round(each.cents * RATES[each.currency]), is_negative)
            row |= {"Amount in local currency": local, "Local Currency": "EUR"}
        return row

    def text(self, extras=()):
        chance, rows = self.chance, [self._row(*each) for each in enumerate(self.documents)]
        for row, each in zip(rows, self.documents, strict=True):
            row |= {name: HARMLESS[name](chance, each.cents) for name in extras}
        file = io.StringIO(chance.choice(["", "Open items\n\n"]))
        file.seek(0, io.SEEK_END)
        columns = chance.sample(list(rows[0]), len(rows[0]))
        writer = csv.DictWriter(file, columns, delimiter=self.delimiter)
        writer.writeheader()
        writer.writerows(rows)
        return file.getvalue()


class ForeignStyle(Style):
    """A style with what no list of words knows. `telling` are the columns that it depends on."""

    def __init__(self, seed):
        super().__init__(seed)
        chance = self.chance
        traits = chance.sample(["types", "sides", "foreign", "numbers"], chance.randint(1, 2))
        self.type_codes = chance.choice(TYPE_CODES) if "types" in traits else ()
        if "KR" in self.type_codes and self.side == "receivables":
            self.type_codes = ("Belegart", "DR", "DG", "DZ")  # SAP's types name their side.
        self.side_codes = chance.choice(SIDE_CODES) if "sides" in traits else ()
        self.foreign = chance.choice(FOREIGN) if "foreign" in traits else ()
        self.telling = [*self.type_codes[:1], *self.side_codes[:1], *self.foreign[1:]]
        self.credits, self.is_negated, self.has_local = "minus", False, False
        if self.type_codes or self.foreign:
            self.settlement = ""
            self.documents = [each for each in self.documents if each.open_cents == each.cents]
        invoices = [each for each in self.documents if each.open_cents >= 500_00]
        first = invoices[0]
        if self.type_codes:
            paid = Document(first.partner, first.currency, 77_00, 77_00, True, is_payment=True)
            self.documents += [] if first.is_held else [paid]
        if self.side_codes:
            self.documents.append(Document("Elm Yard", "EUR", 640_00, 640_00, is_opposite=True))
        if "numbers" in traits:
            number = chance.choice(PLACEHOLDERS)
            twin = Document(first.partner, first.currency, 310_00, 310_00, number=number)
            self.documents += [twin, twin]
        if self.foreign:
            self.documents += [Document("Fir Ltd", code, 800_00, 800_00) for code in ("EUR", "SEK")]

    def _row(self, at, each):
        row, header = super()._row(at % 18, each), self.header
        row[header["number"]] = each.number or f"R-{at}"
        if each.number:
            row[header["due"]] = dt.date(2030, 1, 13)
        is_negative = each.is_credit and not self.type_codes
        row[header["amount"]] = self._money(each.cents, is_negative)
        if self.type_codes:
            row[self.type_codes[0]] = self.type_codes[1 + each.is_credit + each.is_payment]
        if self.side_codes:
            is_receivable = (self.side == "payables") == each.is_opposite
            row[self.side_codes[0]] = self.side_codes[1 + is_receivable]
        if self.foreign:
            written = row.pop(header["amount"])
            row[self.foreign[0]] = self._money(
                round(each.cents * RATES[each.currency]), is_negative
            )
            row[self.foreign[1]] = self._money(0) if each.currency == "EUR" else written
        return row


def ledger_of(reading):
    owed = reading.ledger.liabilities
    sums = owed.groupby(["debtor", "creditor", "currency", "hold"])["amount_minor"].sum()
    return sums[sums > 0].to_dict()


def outcome(read, style, extras=()):
    try:
        return ledger_of(read(style.text(extras), **style.options))
    except InputError:
        return None


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 600), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_style_gives_the_ledger_or_a_refusal_whatever_harmless_columns_it_has(read, seeds):
    refused = 0
    for seed in seeds:
        style = Style(seed)
        found = outcome(read, style)
        assert found in (None, style.ledger()), seed
        extras = style.chance.sample(list(HARMLESS), style.chance.randint(1, 8))
        assert outcome(read, style, extras) == found, (seed, extras)
        refused += found is None
    assert refused < len(seeds) / 2


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 300), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_foreign_style_gives_the_ledger_a_question_or_a_warning_that_names_its_column(
    read, seeds
):
    outcomes = Counter()
    for seed in seeds:
        style = ForeignStyle(seed)
        extras = style.chance.sample(list(HARMLESS), style.chance.randint(0, 3))
        try:
            reading = read(style.text(extras), **style.options)
        except Question:
            outcomes["question"] += 1
            continue
        if ledger_of(reading) == style.ledger():
            outcomes["ledger"] += 1
            continue
        warnings = " ".join(note.text for note in reading.coded_notes() if note.is_warning)
        assert any(repr(header) in warnings for header in style.telling), seed
        outcomes["warning"] += 1
    assert len(outcomes) == 3
