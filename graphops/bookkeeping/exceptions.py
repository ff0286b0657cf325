"""The kinds of exception, and what a person can decide for each."""

from graphops.bookkeeping.records import ExceptionRecord, Invoice, Row

AMOUNT = "amount"
REOPENED = "reopened"
LATE_REPORT = "late-report"
MISPOSTED = "misposted"
REUSED_NUMBER = "reused-number"
RESPELLING = "respelling"
CREDIT_NOTE = "credit-note"
OVERPAID = "overpaid"
OVERCOMMITTED = "overcommitted"
BANK_ENTRY = "bank-entry"
PAYEE_NAME = "payee-name"
OTHER_PAYMENT = "other-payment"
POSSIBLE_DUPLICATE = "possible-duplicate"
REPEATED_FAILURE = "repeated-failure"
LOST_RELEASE = "lost-release"
MISSING_STATEMENT = "missing-statement"
BANK_FILE = "bank-file"
LOST_ROWS = "lost-rows"
FAILED_PAY_IN = "failed-pay-in"
CENTRE_SHORT = "centre-short"
RETIRED_CURRENCY = "retired-currency"
# The reader's own findings, such as two sides that disagree, have kinds that start so.
FROM_EXPORT = "export-"
AMOUNT_DIFFERS = FROM_EXPORT + "amount-differs"
CURRENCY_DIFFERS = FROM_EXPORT + "currency-differs"
ONE_SIDE_ONLY = FROM_EXPORT + "one-side-only"
CHANGED_SINCE_DECISION = FROM_EXPORT + "changed"
DIFFERENCES = (AMOUNT_DIFFERS, CURRENCY_DIFFERS, ONE_SIDE_ONLY, CHANGED_SINCE_DECISION)
# People raise these. A write-off is on record as one that ended at once.
HOLD = "hold"
PARTY_HOLD = "party-hold"
DISPUTE = "dispute"
WRITE_OFF = "write-off"
UPLOAD = "upload"

DISPUTE_REASONS = {
    "price": "the price is wrong",
    "quantity": "the quantity is wrong",
    "not-received": "the goods or services were not received",
    "paid": "it has been paid already",
    "duplicate": "it is a duplicate",
    "other": "for another reason",
}
WRITE_OFF_CODES = {
    "withholding-tax": "withholding tax",
    "discount": "a discount",
    "fee": "a fee",
    "rounding": "rounding",
    "other": "another cause",
}

_WHOSE_AMOUNT = {
    "book": "keep the book's open amount",
    "export": "take the export's amount as what is open",
}
_CHOICES = {
    AMOUNT: _WHOSE_AMOUNT,
    REOPENED: {"book": "it is still owed", "export": "it is no longer owed"},
    LATE_REPORT: {"book": "keep the book's open amount"},
    MISPOSTED: {"same": "the fall is that payment: move it", "book": "the fall has another cause"},
    REUSED_NUMBER: {"new": "it is another invoice", "same": "it is the invoice that the book has"},
    RESPELLING: {"new": "it is another invoice", "same": "the two names are one party"},
    CREDIT_NOTE: {"book": "the credit stands", "export": "the credit is void"},
    FAILED_PAY_IN: {"pay": "count on its cash again"},
    CENTRE_SHORT: {"noted": "the pay-outs wait all the same"},
    RETIRED_CURRENCY: {"pay": "it will be paid with no bank file"},
    OVERPAID: {"credit": "take it off the pair's next invoices", "refunded": "it was paid back"},
    BANK_ENTRY: {"noted": "leave it as it is booked"},
    OTHER_PAYMENT: {"paid": "it paid these invoices", "pay": "they are still owed"},
    POSSIBLE_DUPLICATE: {"paid": "it was paid already", "pay": "it is still owed"},
    REPEATED_FAILURE: {"pay": "try that account again"},
    LOST_RELEASE: {"pay": "the book now has all that was paid"},
    PARTY_HOLD: {"pay": "lift the hold"},
    DISPUTE: {"pay": "it is owed as it stands"},
    UPLOAD: {"agree": "the upload is right", "refuse": "the book is right"},
    CHANGED_SINCE_DECISION: {"book": "the earlier decision stands"},
    # Lifting the hold would pay one side's currency, which nobody has chosen.
    CURRENCY_DIFFERS: {},
}
_WHOSE_FIGURE = {
    "payables": "the debtor's figure counts",
    "receivables": "the creditor's figure counts",
    "export": "the export's figure counts",
}


def choices(record: ExceptionRecord) -> dict[str, str]:
    """The decisions that end the exception, each with what it means."""
    figures = record.figures if record.kind in DIFFERENCES else ()
    sides = (figure.side for figure in figures if figure.pays is not None)
    return {side: _WHOSE_FIGURE[side] for side in sides} | plain_choices(record)


def plain_choices(record: ExceptionRecord) -> dict[str, str]:
    """The decisions that choose no side's figure."""
    if record.kind == CURRENCY_DIFFERS and not record.holds:
        return {"noted": "it needs nothing more"}
    if record.kind in _CHOICES:
        return _CHOICES[record.kind]
    if record.holds:
        return {"pay": "lift the hold"}
    return {"noted": "it needs nothing more"}


def is_difference(record: ExceptionRecord) -> bool:
    """Whether it is about an invoice's amount, and a side can be chosen."""
    return record.kind in DIFFERENCES and any(x.pays is not None for x in record.figures)


def takes_amount(record: ExceptionRecord) -> bool:
    """Whether it can also be ended by giving the amount that is open."""
    return record.kind in (AMOUNT, REOPENED, LATE_REPORT, DISPUTE) or is_difference(record)


def about_invoice(
    kind: str, invoice: Invoice, predicate: str, row: Row | None = None
) -> ExceptionRecord:
    """An exception that holds the invoice. `predicate` completes a sentence about it."""
    detail = f"{name_invoice(invoice)} {predicate}"
    return ExceptionRecord(
        "", kind, invoice.id, detail, *invoice.pair, invoice.open_minor, (invoice.id,), row=row
    )


def linked(record: ExceptionRecord, invoice: Invoice) -> ExceptionRecord:
    """The record with the invoice that it is about, as that now stands."""
    return record._replace(
        invoice=invoice.id, number=invoice.label, payable_minor=invoice.payable_minor
    )


def name_invoice(invoice: Invoice | Row) -> str:
    number = invoice.number or invoice.id
    return f"The invoice {number!r} that {invoice.debtor!r} owes {invoice.creditor!r}"
