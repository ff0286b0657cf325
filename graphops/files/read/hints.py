"""What the words of a header suggest about its column.

A hint never assigns a role alone. It chooses between readings that the column's values allow.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain_words(text: str) -> str:
    """`FälligAm` and `fällig_am` as `fallig am`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200].replace("%", " percent "))
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced).casefold())
    return " ".join(re.findall(r"[^\W_]+", letters))


class Hint:
    """Words separated by commas. A `*` stands for the rest of a word, as in a compound."""

    def __init__(self, words: str) -> None:
        choices = "|".join(word.strip().replace("*", r"\w*") for word in words.split(","))
        self._pattern = re.compile(rf"\b(?:{choices})\b")

    def is_in(self, header: str) -> bool:
        return bool(self._pattern.search(plain_words(header)))

    def without(self, header: str) -> list[str]:
        """The header's other words."""
        return self._pattern.sub("", plain_words(header)).split()

    def is_all_of(self, header: str) -> bool:
        return bool(self._pattern.fullmatch(plain_words(header)))


def _named(words: str) -> Hint:
    """A party's header, with or without a word such as `Name` or `No` around it."""
    part = "(?:name|id|code|no|nr|number|nummer|account|nom|nombre|nome)"
    return Hint(",".join(f"(?:{part} )?{word.strip()}(?: ?{part})?" for word in words.split(",")))


# Parties. These must be the whole header.
OWNER = _named(
    "entity, company, legal entity, reporting entity, reporting company, reported by, subsidiary, "
    "co ?cd, bukrs, buchungskreis, gesellschaft, mandant, societe, empresa, sociedad, societa"
)
SUPPLIER = _named(
    "vendor, supplier, creditor, kreditor, lieferant(?:en)?, lifnr, fournisseur, proveedor, "
    "fornitore, fornecedor, leverancier, crediteur, leverantor, dostawca"
)
CUSTOMER = _named(
    "customer, debtor, debitor, kunden?, kunnr, client, cliente, klant, kund, odbiorca"
)
COUNTERPARTY = _named(
    "counter ?party, (?:trading |business |ic )?partner, contact, party(?: s)?, name, particulars, "
    "customer vendor, vendor customer, customer supplier, supplier customer, gegenpartei, "
    "geschaftspartner, tiers, tercero, controparte, relatie, kontrahent, motpart"
)
# Ends of an edge in a graph. In a company's ledger they mean other things.
EDGE_END = _named("from, to, source, target, sender, receiver, recipient")

# Amounts.
AMOUNT = Hint(
    "amount*, amt, total*, value, sum, *summe, *betrag, umsatz, wrbtr, dmbtr, montant, importe?, "
    "importo, valor, *bedrag, *belopp, *belop, kwota, gross, brutto"
)
OPEN = Hint(
    "open, outstanding, unpaid, unsettled, remain*, residu*, due, owing, to pay, offen*, "
    "rest, restbetrag, restant*, reste, ouvert, pendiente, aperto, openstaand*, utestaende, "
    "aberto, pozosta*, pending, left, unapplied, te betalen, zu zahlen, a payer, da pagare, "
    "por pagar, att betala, do zaplaty, avoinna, udestaende, zbyva*"
)
BALANCE = Hint("balance, bal, saldo, solde")
PAID = Hint(
    "paid, payments, settled, cleared, applied, received, *zahlt*, zahlungen, beglichen, paye, "
    "regle, pagado, cobrado, pagato, pago, betaald, betalt, zaplac*, "
    "maksettu, uhrazeno"
)
GROSS = Hint("gross, total*, incl*, brutto*, ttc, gesamt*, con iva")
WITH_TAX = Hint("gross, grand, inc, in[ck]l*, brutto*, ttc, con iva")
PART_OF_AMOUNT = Hint(
    "net, netto*, ht, excl*, untaxed, sub ?total, tax*, vat, gst, mwst, ust, *steuer*, tva, iva, "
    "btw, moms, discount*, skonto*, fees?, freight, shipping, price, *preis, prix, cost, interest, "
    "principal, margin, commission, withh*, base imponible, imponibile"
)
BEFORE_TAX = Hint("net, netto*, ht, excl*, untaxed, sub ?total, base imponible, imponibile")
TAX = Hint("tax, taxes, vat, gst, mwst, ust, *steuer*, tva, iva, btw, moms")
AGEING = Hint(
    r"current, overdue, past due, not (?:yet )?due, older, \d+ \d+, ^\d+, over \d+, days?, *tage"
)
NOT_MONEY = Hint(
    "qty, quantity, menge, count, units, hours, rate, kurs, percent, id, no, nr, number, *nummer, "
    "code, year, month, period, line, item, date, *datum, terms?, limit, account, konto, "
    "priority, score, running, cumul*, opening, previous, cash"
)
DEBIT = Hint("(?:amount |betrag )?(?:debit|soll|debe|dare|debet|dr)(?: amount| ?betrag)?")
CREDIT = Hint("(?:amount |betrag )?(?:credit|haben|haber|avere|kredit|cr)(?: amount| ?betrag)?")

# Currencies, and the amounts in them.
CURRENCY = Hint("curr*, cur, ccy, crcy, *wahr*, waers, wkz, devise, moneda, divisa, valuta, waluta")
DOCUMENT_CURRENCY = Hint(
    "foreign, fc, fcy, dc, tc, fw, fremd*, beleg(?:wahr|wkz)*, wrbtr, waers, en devise, "
    "in currency, (?:doc*|trans*|txn|invoice|orig*|entered) (?:curr*|ccy|crcy), amount currency"
)
LOCAL_CURRENCY = Hint(
    "loc, local*, lcy?, lcurr, base, home, functional, company, reporting, group, ledger, "
    "accounted, accounting, converted, equivalent, hw, haus*, dmbtr, hwaer, basis*"
)

# Dates.
DUE = Hint("due, *fallig*, matur*, echeance, venc*, scaden*, verval*, forfal*, termin platnosci")
CLEARED = Hint(
    "clear(?:ing|ed), clrng, paid, settled, closed, ausgl*, ausgeglichen, augdt, augbl, bezahlt, "
    "paye, regle, lettrage, pagado, pagato, betaald, betald"
)
PAYMENT = Hint(
    "payment, settlement, zahl(?:ungs)?datum, paiement, reglement, pago, pagamento, betaaldatum, "
    "zahlungs*, betal*, maksu*"
)
NOT_YET = Hint(
    "expected, requested, proposed, planned, "
    "scheduled, next, last, promised, target, discount, skonto*"
)
ISSUED = Hint(
    "date, datum, fecha, data, (?:invoice|document|doc|bill|issue|transaction|txn) (?:date|dt), "
    "belegdatum, rechnungsdatum, bldat, date (?:de )?facture, fecha (?:de )?factura, factuurdatum"
)

# Codes and words.
STATUS = Hint("*status, statut, etat, estado, stato, situacao, *tila, stav, durum")
# These hold a status only if their values say so.
STAGE = Hint("state, stage, stand, zustand")
BLOCK = Hint("hold, block*, *sperr*, zlspr, disput*, bloq*, blocc*, blocage, litige, strittig")
BLOCK_CODE = Hint("block, *sperre, zlspr, code, reason, key, bloqueo, blocco, blocage")
TYPE = Hint("type, typ, kind, art, *art, tipo, nature, soort, document")
MARK = Hint(
    "debit ?credit, credit debit, d ?c, c d, dr ?cr, cr dr, s ?h, soll ?haben*, shkzg, sens, sign"
)
SIDE = Hint("side, ledger, ap ar, ar ap, direction, seite")
SIDE_TITLES = {
    "payables": Hint("payables?, ap, a p, creditors, bills, kreditoren, verbindlichkeiten"),
    "receivables": Hint("receivables?, ar, a r, debtors, debitoren, forderungen"),
}
# A column about something other than the debt, whose status or code says nothing about it.
OTHER_SUBJECT = Hint(
    "customer, vendor, supplier, partner, contact, company, deliver*, ship*, liefer*, orders?, po, "
    "project, period, tax, vat, e ?mail, sent, print*, sync*, export*, method, mode, card, "
    "rating, grade, class, size, unit, uom, country, region, product, dunning, reminder, "
    "mahn*, ticket, case, contract, account, match*, audit, bank, import, review, attachment"
)
# A column that describes a row, so that its few values are no codes.
DESCRIPTION = Hint(
    "desc*, memo, notes?, comments?, remarks?, text, narrat*, details?, bezeichnung, libelle, "
    "item, qty, quantity, menge, line, days?, terms?, limit, rate, weight, year, month, name, "
    "cent(?:re|er), kostenstelle, dep(?:t|artment), city, town, user, by, sector, industry, "
    "price, discount, percent, priority, number, no, num, ref*"
)
# It says whether the counterparty is a customer or a supplier.
PARTY_KIND = Hint("(?:partner|contact|party|account|card|bp) ?(?:type|kind|role), koart, kontoart")
DOCUMENT_TYPE = Hint(
    "(?:doc|document|trx|txn|trans|transaction|invoice|inv|voucher|vch|entry) ?(?:type?|kind)"
    "(?: ?(?:code|id|no))?, beleg(?:art|typ), blart, tipo (?:de )?doc*, type (?:de )?(?:piece|doc*)"
)
# Two rows that differ under such a header are two documents.
IDENTIFYING = Hint(
    "ref*, xblnr, (?:po|order|doc|document|voucher|contract|delivery)(?: ?(?:no|nr|num*|id))?$, "
    "beleg*, bestell*, year, *jahr, ano, anno, annee"
)
INVOICE_NUMBER = Hint(
    "num, number, no, nr, voucher, bill, "
    "(?:invoice|inv|bill|doc|document|voucher|vch) ?(?:no|nr|num|number|id), "
    "beleg(?:nummer|nr|feld 1)?, rechnung(?:s ?nummer|s ?nr)?, belnr, factuur(?:nummer)?, "
    "(?:(?:n|no|num|numero) (?:de )?)?(?:facture|factura|fattura|piece), faktura(?:nummer|nr)?"
)
PAYMENT_REFERENCE = Hint(
    "(?:payment|creditor|structured|qr|rf) ?(?:ref|reference|referenz), zahlungsreferenz"
)
REFERENCE = Hint(
    "(?:(?:vendor|supplier|external|your|their|invoice|bill) )?"
    "(?:ref|reference|referenz|referencia)"
    "(?: no| nr| number)?, (?:vendor|supplier|external) (?:invoice|document)(?: no| number)?, xblnr"
)

# Parts of words, since `DOCTYPE` and `収支区分` have no spaces. They only ever lead to a warning.
_SUBJECTS = {
    "side": r"\b(?:side|ledger|ap ?ar|ar ?ap|direction|seite|richtung|sens|in ?out)\b|収支|收支",
    "currency": r"\bcur(?:r|n|\b)|ccy|crcy|wahr|devise|moned|moeda|divisa|v[ai]lu+t|walut|\bmena"
    r"|валют|通貨|币|통화",
    "status": r"stat[euo]|\b(?:stage|stan|stand|zustand|stav|hold|estado)\b|block|sperr|void|cancel"
    r"|storn|disput|статус|состоян|状[態态]|상태",
    "type": r"typ|tip[ou]?\b|kind\b|art\b|nature|soort|rodzaj|druh|laji|\b(?:turu?|sign|dr ?cr)\b"
    r"|тип|\bвид|区分|種[別類]|类[型别]|유형|구분",
}


def subject_of(header: str) -> str:
    """`side`, `currency`, `status` or `type` if the header suggests one, and else nothing."""
    text = unicodedata.normalize("NFC", plain_words(header))
    return next((role for role, parts in _SUBJECTS.items() if re.search(parts, text)), "")
