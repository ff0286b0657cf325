"""The kinds of exception, and what a person can decide for each."""

from graphops.bookkeeping.records import ExceptionRecord, Invoice, Row

AMOUNT = "amount"
REOPENED = "reopened"
LATE_REPORT = "late-report"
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
# The reader's own findings, such as two sides that disagree, have kinds that start so.
FROM_EXPORT = "export-"

_WHOSE_AMOUNT = {
    "book": "keep the book's open amount",
    "export": "take the export's amount as what is open",
}
_CHOICES = {
    AMOUNT: _WHOSE_AMOUNT,
    REOPENED: {"book": "it is still owed", "export": "it is no longer owed"},
    LATE_REPORT: {"book": "keep the book's open amount"},
    REUSED_NUMBER: {"new": "it is another invoice", "same": "it is the invoice that the book has"},
    RESPELLING: {"new": "it is another invoice", "same": "the two names are one party"},
    CREDIT_NOTE: {"book": "the credit stands", "export": "the credit is void"},
    FAILED_PAY_IN: {"pay": "count on its cash again"},
    OVERPAID: {"credit": "take it off the pair's next invoices", "refunded": "it was paid back"},
    BANK_ENTRY: {"noted": "leave it as it is booked"},
    OTHER_PAYMENT: {"paid": "it paid these invoices", "pay": "they are still owed"},
    POSSIBLE_DUPLICATE: {"paid": "it was paid already", "pay": "it is still owed"},
    REPEATED_FAILURE: {"pay": "try that account again"},
    LOST_RELEASE: {"pay": "the book now has all that was paid"},
}
# These can also be ended by giving the amount that is open.
TAKES_AMOUNT = (AMOUNT, REOPENED, LATE_REPORT)


def choices(record: ExceptionRecord) -> dict[str, str]:
    """The decisions that end the exception, each with what it means."""
    if record.kind in _CHOICES:
        return _CHOICES[record.kind]
    if record.holds:
        return {"pay": "lift the hold"}
    return {"noted": "it needs nothing more"}


def about_invoice(
    kind: str, invoice: Invoice, predicate: str, row: Row | None = None
) -> ExceptionRecord:
    """An exception that holds the invoice. `predicate` completes a sentence about it."""
    detail = f"{name_invoice(invoice)} {predicate}"
    return ExceptionRecord(
        "", kind, invoice.id, detail, *invoice.pair, invoice.open_minor, (invoice.id,), row=row
    )


def name_invoice(invoice: Invoice | Row) -> str:
    number = invoice.number or invoice.id
    return f"The invoice {number!r} that {invoice.debtor!r} owes {invoice.creditor!r}"
