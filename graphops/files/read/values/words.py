"""The words that accounting systems use for a status, a document type, a mark and a side."""

import re
from collections.abc import Mapping

from graphops.files.read.hints import plain_words

# Each word, as `word_key` writes it, and its meaning.
Vocabulary = Mapping[str, str]


def word_key(cell: str) -> str:
    return plain_words(cell).replace(" ", "")


def _vocabulary(**meanings: str) -> Vocabulary:
    return {word_key(w): meaning for meaning, words in meanings.items() for w in words.split(",")}


STATUSES = _vocabulary(
    open="open, unpaid, not paid, outstanding, due, overdue, past due, not due, not yet due, "
    "current, pending, awaiting payment, approved, authorised, authorized, posted, issued, sent, "
    "unsettled, uncleared, offen, unbezahlt, nicht bezahlt, fällig, überfällig, gebucht, "
    "freigegeben, ouvert, ouverte, impayé, impayée, non payé, non payée, à payer, en retard, "
    "pendiente, abierta, abierto, vencida, aperta, aperto, da pagare, non pagata, scaduta, "
    "openstaand, onbetaald, obetald, em aberto, öppen, åpen, ubetalt, åben, avoin, "
    "maksamatta, otwarta, nieopłacona, niezapłacona, neuhrazeno, nezaplaceno, ödenmedi, "
    "не оплачен, 未付款, 未払い, not cleared, open item, approved for payment, ready to pay",
    partly_paid="partial, partially paid, partly paid, part paid, teilbezahlt, teilweise bezahlt, "
    "partiellement payé, partiellement payée, parcial, pago parcial, parziale, deels betaald",
    paid="paid, fully paid, paid in full, settled, cleared, closed, reconciled, in payment, "
    "bezahlt, beglichen, ausgeglichen, payé, payée, réglé, réglée, soldé, soldée, lettré, pagado, "
    "pagada, cobrada, pagato, pagata, saldata, betaald, voldaan, betald, betalt, pago, paga, "
    "zapłacona, opłacona, zapłacone, maksettu, uhrazeno, zaplaceno, "
    "ödendi, fizetve, оплачен, 已付款, 支払済, liquidada, liquidado, erledigt",
    void="void, voided, cancelled, canceled, cancel, deleted, reversed, written off, draft, "
    "uncollectible, storniert, storno, entwurf, annulé, annulée, brouillon, anulada, anulado, "
    "borrador, annullata, annullato, bozza, geannuleerd, makulerad, anulowana, "
    "annulleret, kansellert, mitätöity, peruttu, cancelada, cancelado, stornováno, iptal, 作废",
    hold="disputed, in dispute, dispute, on hold, hold, held, blocked, awaiting approval, "
    "pending approval, unapproved, submitted, gesperrt, strittig, bloqué, bloquée, en litige, "
    "litige, bloqueada, bloqueado, en disputa, bloccata, contestata, betwist, geblokkeerd",
)
# An invoice that is `pending` is owed, but such a deal may never be made.
DEAL_STATUSES = {word: x for word, x in STATUSES.items() if x in ("paid", "void")} | dict(
    _vocabulary(
        open="done, dealt, traded, executed, filled, confirmed, verified, matched, booked, posted, "
        "approved, active, live, open, unsettled, complete, completed, matured, ok, ausgeführt, "
        "bestätigt, gebucht, offen",
        void="rejected, expired, failed, quote, quoted, indicative",
    )
)
# Words that say a debt is not to be paid, wherever they stand. `Draft` and `Closed` do not.
CERTAIN_STATUSES = {
    word
    for word, meaning in STATUSES.items()
    if meaning != "open" and word not in ("draft", "closed", "cleared", "submitted", "partial")
}
CERTAINLY_OPEN = set(
    _vocabulary(
        open="open, unpaid, not paid, outstanding, awaiting payment, offen, unbezahlt, ouvert, "
        "impayé, impayée, abierta, aperta, openstaand, obetald, avoin"
    )
)

TYPES = _vocabulary(
    invoice="invoice, inv, bill, vendor bill, vendor invoice, customer invoice, sales invoice, "
    "purchase invoice, tax invoice, in_invoice, out_invoice, accpay, "
    "accrec, rechnung, eingangsrechnung, ausgangsrechnung, facture, factura, fattura, fatura, "
    "factuur, faktura, lasku, KR, RE, DR, RV, PI, SI",
    # These add to a debt too, but do not show that their column holds document types.
    charge="standard, sale, sales, purchase, loan, interest, fee, rent, royalty, dividend, goods, "
    "service, services, recharge, finance charge, trade",
    credit="credit, credit note, credit memo, credit memorandum, vendor credit, bill credit, "
    "supplier credit, customer credit, sales credit, purchase credit, sales credit note, "
    "purchase credit note, vendor credit note, customer credit note, in_refund, out_refund, "
    "accpaycredit, accreccredit, gutschrift, rechnungskorrektur, avoir, note de crédit, "
    "nota de crédito, abono, nota di credito, nota credito, creditnota, creditfactuur, kreditnota, "
    "kreditfaktura, hyvityslasku, dobropis, cr note, cred memo, credit adjustment, kreditnote, "
    "CRN, KG, DG, CN, CM, PC, SC",
    payment="payment, bill payment, vendor payment, customer payment, receipt, prepayment, "
    "overpayment, payment on account, zahlung, anzahlung, paiement, règlement, pago, pagamento, "
    "betaling, KZ, DZ, ZP",
    void="quote, quotation, estimate, pro forma, pro forma invoice, purchase order, sales order, "
    "angebot, devis",
)

# The letters in the numbers of credit notes. They only ever raise a question.
CREDIT_SERIES = (
    r"(?i)^(?:\pL{1,4}[-/_ ])?(?:[sp]?c[nm]|crn?|cred(?:it)?(?: ?(?:note|memo))?|nc|gs"
    r"|gut(?:schrift)?|av(?:oir)?|abono|kn|kred(?:it)?|kor|fk|rinv|rbill|ret|rtn)(?:[-/_ \d].*)?$"
)
# These may be numbers too, so they stay. Rows that share one are not plainly repeats.
DOUBTFUL_NUMBER = r"(?i)^(?:0+|9{3,}|x|\D{2,})$"
# A description that starts with the name of a credit note.
NAMES_A_CREDIT = (
    "(?i)^(?:credit (?:note|memo)|gutschrift|avoir|nota d[ei] cr[eé]dito"
    "|[ck]redit ?(?:nota|fa[ck]t))"
)

# A column uses one of these pairs. `D` is debit in each, but `H` and `C` never meet.
MARK_PAIRS = [
    _vocabulary(debit=debit, credit=credit)
    for debit, credit in (
        ("D, Dr, Db, Debit, Débit, Debet, DBIT", "C, Cr, Credit, Crédit, CRDT, K, Kredit"),
        ("S, Soll, D, Debe", "H, Haben, Haber"),
        ("D, Dare", "A, Avere"),
    )
]
MARKS = {word: meaning for pair in MARK_PAIRS for word, meaning in pair.items()}
MARK_AFTER_AMOUNT = r"(?i)^(?P<amount>.*[\d)]) ?(?P<mark>dr|cr|db|[dcsh])\.?$"

PLAIN_SIDES = _vocabulary(
    payables="payable, payables, AP, accounts payable, account payable, trade payables, "
    "verbindlichkeit, verbindlichkeiten, kreditor, kreditoren, à payer, por pagar",
    receivables="receivable, receivables, AR, accounts receivable, account receivable, "
    "trade receivables, forderung, forderungen, debitor, debitoren, à recevoir, por cobrar",
)
SIDES = dict(PLAIN_SIDES) | dict(
    _vocabulary(
        payables="vendor, supplier, purchase, bill, vendor bill, vendor invoice, vendor credit, "
        "bill credit, purchase credit note, supplier credit, supplier invoice, purchase invoice, "
        " accpay, accpaycredit, in_invoice, in_refund, "
        "eingangsrechnung, fournisseur, proveedor, fornitore, KR, KG, KZ",
        receivables="customer, sale, sales, customer invoice, sales invoice, accrec, accreccredit, "
        "sales credit note, customer credit, "
        "out_invoice, out_refund, ausgangsrechnung, client, cliente, DR, DG, DZ, RV",
    )
)

_AROUND_A_FLAG = r"^(?:is|invoice|payment) | (?:flag|y n|yes no|status)$"
_YES = "true t yes y 1 1.0 x hold held on wahr ja j oui vrai si sí verdadero vero"
_NO = "false f no n 0 0.0 - off falsch nein non faux falso"
FLAGS = dict.fromkeys([*_YES.split(), "on hold"], True) | dict.fromkeys(_NO.split(), False)


def with_meanings(vocabulary: Vocabulary, meanings: Mapping[str, str]) -> Vocabulary:
    """The vocabulary with the user's own words, as far as it has their meanings."""
    known = set(vocabulary.values())
    own = {
        word_key(word) or word: meaning for word, meaning in meanings.items() if meaning in known
    }
    return {**vocabulary, **own}


def named_currency(meanings: Mapping[str, str], cell: str) -> str:
    """The code that the user gave to a currency's name or sign, if any."""
    given = (code for word, code in meanings.items() if word.casefold() == cell.casefold())
    return next(filter(str.isupper, given), "")


def look_up(vocabulary: Vocabulary, cell: str) -> str:
    """A cell's meaning, or "" if it is unknown."""
    return vocabulary.get(word_key(cell) or cell, "")


def type_of_header(header: str) -> str:
    """`credit` for a column of yes and no such as `Is Credit Note`."""
    key = word_key(re.sub(_AROUND_A_FLAG, "", plain_words(header)))
    return "credit" if TYPES.get(key) == "credit" and key != "credit" and key[3:] else ""


def status_of_header(header: str) -> str:
    """The status that a column of yes and no stands for, such as `Paid?` or `Is Void`."""
    word = re.sub(_AROUND_A_FLAG, "", plain_words(header))
    key = word_key(word)
    is_certain = key in CERTAIN_STATUSES or key in ("cleared", "closed", "draft")
    return STATUSES[key] if is_certain or key in ("open", "unpaid", "outstanding", "offen") else ""
