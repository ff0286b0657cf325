"""Writes what a bank would send, from plain values. It shares no code with the product.

Amounts are signed Decimals or strings, with debits negative. Days are dates or ISO strings. Each
writer returns the file's text.
"""

from dataclasses import dataclass
from decimal import Decimal
from xml.sax.saxutils import escape

_CHARGE = "<Domn><Cd>PMNT</Cd><Fmly><Cd>ICDT</Cd><SubFmlyCd>CHRG</SubFmlyCd></Fmly></Domn>"


@dataclass(frozen=True)
class Entry:
    """A line of a statement. With `details`, which are entries too, it is an itemised batch.

    A return has the sign of the money's way back. `count` makes it a batch that is not itemised.
    `text` is the remittance text. `value_day` is the booking `day` unless given. A charge has the
    bank's code for one.
    """

    amount: Decimal | str
    day: object
    end_to_end_id: str = ""
    other_account: str = ""
    batch_id: str = ""
    message_id: str = ""
    bank_reference: str = ""
    is_return: bool = False
    is_pending: bool = False
    reason: str = ""
    instructed: Decimal | str = ""
    details: tuple = ()
    count: int = 0
    text: str = ""
    value_day: object = None
    is_charge: bool = False


@dataclass(frozen=True)
class Account:
    """One account's statement. Without `closing`, the booked entries give it."""

    iban: str
    day: object
    entries: tuple | list = ()
    opening: Decimal | str = "0.00"
    closing: Decimal | str | None = None
    currency: str = "EUR"
    id: str = "1"
    opening_day: object = None

    @property
    def balances(self):
        booked = sum(Decimal(entry.amount) for entry in self.entries if not entry.is_pending)
        closing = Decimal(self.opening) + booked if self.closing is None else self.closing
        return (self.opening_day or self.day, self.opening), (self.day, closing)


def camt053(*accounts, version="08"):
    statements = (_statement("Stmt", account, version, _balances(account)) for account in accounts)
    return _document(f"camt.053.001.{version}", "BkToCstmrStmt", accounts[0].day, statements)


def camt054(*accounts, version="08"):
    notices = (_statement("Ntfctn", account, version, "") for account in accounts)
    return _document(f"camt.054.001.{version}", "BkToCstmrDbtCdtNtfctn", accounts[0].day, notices)


def pain002(message_id, day, status="", batches=(), reason="", count="", text=""):
    """`batches` are `(batch id, status, payments)`, and payments `(end-to-end id, status)`.

    A payment may add its own reason code and free text. `reason` and `text` are the file's.
    To reject one payment: `pain002("M", day, "PART", [("B", "PART", [("E", "RJCT")])])`.
    """
    group = tag(
        "OrgnlGrpInfAndSts",
        leaf("OrgnlMsgId", message_id),
        leaf("OrgnlMsgNmId", "pain.001.001.09"),
        leaf("OrgnlNbOfTxs", count),
        leaf("GrpSts", status),
        _status_reason(reason, text),
    )
    parts = [
        tag(
            "OrgnlPmtInfAndSts",
            leaf("OrgnlPmtInfId", batch_id),
            leaf("PmtInfSts", batch_status),
            *(_payment_status(*payment) for payment in payments),
        )
        for batch_id, batch_status, payments in batches
    ]
    return _document("pain.002.001.10", "CstmrPmtStsRpt", day, [group, *parts])


def mt940(*accounts, short_ids=False, entry_dates=True):
    """In the German banks' form. It has no pending entries, and a line for each detail.

    With `short_ids`, an id stands only in the customer reference, which has 16 characters.
    Without `entry_dates`, an entry has only its value day.
    """
    lines = []
    for account in accounts:
        opening, closing = (
            f"{'D' if Decimal(amount) < 0 else 'C'}{_yymmdd(day)}{account.currency}{_comma(amount)}"
            for day, amount in account.balances
        )
        lines += [":20:STATEMENT", f":25:{account.iban}", f":28C:{account.id}", f":60F:{opening}"]
        for entry in account.entries:
            for each in () if entry.is_pending else entry.details or [entry]:
                lines += _mt940_entry(each, short_ids, entry_dates)
        lines += [f":62F:{closing}", "-"]
    return "\r\n".join(lines) + "\r\n"


def tag(path, *content):
    """Nested elements around XML, or nothing if there is no content."""
    text = "".join(content)
    for name in reversed(path.split("/")):
        text = text and f"<{name}>{text}</{name}>"
    return text


def leaf(path, value):
    return tag(path, escape(str(value)))


def _document(message, root, day, parts):
    header = tag("GrpHdr", leaf("MsgId", f"BANK-{day}"), leaf("CreDtTm", f"{day}T20:00:00"))
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<Document xmlns="urn:iso:std:iso:20022:tech:xsd:{message}">\n'
        f"{tag(root, header, *parts)}\n</Document>\n"
    )


def _statement(name, account, version, balances):
    return tag(
        name,
        leaf("Id", account.id),
        leaf("CreDtTm", f"{account.day}T20:00:00"),
        tag("Acct", leaf("Id/IBAN", account.iban), leaf("Ccy", account.currency)),
        balances,
        *("\n" + _entry(entry, account.currency, version) for entry in account.entries),
    )


def _balances(account):
    return "".join(
        tag(
            "Bal",
            leaf("Tp/CdOrPrtry/Cd", code),
            _money(amount, account.currency),
            _direction(amount),
            leaf("Dt/Dt", day),
        )
        for code, (day, amount) in zip(("OPBD", "CLBD"), account.balances, strict=True)
    )


def _entry(entry, currency, version):
    is_old = int(version) < 7
    count = entry.count or len(entry.details)
    batch = leaf("MsgId", entry.message_id) + leaf("PmtInfId", entry.batch_id)
    details = entry.details or ([] if entry.count else [entry])
    return tag(
        "Ntry",
        _money(entry.amount, currency),
        _direction(entry.amount),
        leaf("RvslInd", "true" if entry.is_return else ""),
        leaf("Sts" if is_old else "Sts/Cd", "PDNG" if entry.is_pending else "BOOK"),
        leaf("BookgDt/Dt", "" if entry.is_pending else entry.day),
        leaf("ValDt/Dt", entry.value_day or entry.day),
        leaf("AcctSvcrRef", entry.bank_reference),
        tag("BkTxCd", _CHARGE if entry.is_charge else leaf("Prtry/Cd", "NTRF")),
        tag(
            "NtryDtls",
            tag("Btch", batch, leaf("NbOfTxs", count)) if count else "",
            *(_detail(each, currency, version) for each in details),
        ),
    )


def _detail(entry, currency, version):
    is_payee = (Decimal(entry.amount) < 0) != entry.is_return
    amount = _money(entry.amount, currency)
    return tag(
        "TxDtls",
        tag(
            "Refs",
            leaf("MsgId", entry.message_id),
            leaf("AcctSvcrRef", entry.bank_reference),
            leaf("PmtInfId", entry.batch_id),
            leaf("EndToEndId", entry.end_to_end_id or "NOTPROVIDED"),
        ),
        "" if version == "02" else amount + _direction(entry.amount),
        tag(
            "AmtDtls",
            tag("InstdAmt", _money(entry.instructed, currency)) if entry.instructed else "",
            tag("TxAmt", amount) if version == "02" else "",
        ),
        leaf(f"RltdPties/{'Cdtr' if is_payee else 'Dbtr'}Acct/Id/IBAN", entry.other_account),
        leaf("RmtInf/Ustrd", entry.text),
        leaf("RtrInf/Rsn/Cd", entry.reason),
    )


def _payment_status(end_to_end_id, status, reason="", text=""):
    return "\n" + tag(
        "TxInfAndSts",
        leaf("OrgnlEndToEndId", end_to_end_id),
        leaf("TxSts", status),
        _status_reason(reason or ("AC01" if status == "RJCT" else ""), text),
    )


def _status_reason(code, text):
    return tag("StsRsnInf", leaf("Rsn/Cd", code), leaf("AddtlInf", text))


def _money(amount, currency):
    return f'<Amt Ccy="{currency}">{abs(Decimal(amount)):f}</Amt>'


def _direction(amount):
    return leaf("CdtDbtInd", "DBIT" if Decimal(amount) < 0 else "CRDT")


def _mt940_entry(entry, short_ids, entry_dates):
    is_debit = Decimal(entry.amount) < 0
    mark = ("RC" if is_debit else "RD") if entry.is_return else ("D" if is_debit else "C")
    days = _yymmdd(entry.value_day or entry.day) + (_yymmdd(entry.day)[2:] if entry_dates else "")
    bank_reference = entry.bank_reference and f"//{entry.bank_reference}"
    keywords = {"EREF+": entry.end_to_end_id, "KREF+": entry.batch_id}
    customer_reference = "NONREF"
    if short_ids:
        keywords, customer_reference = {}, (entry.end_to_end_id or entry.batch_id or "NONREF")[:16]
    keywords["SVWZ+"] = entry.text or "Invoices"
    code, kind = ("808", "NCHG") if entry.is_charge else ("116" if is_debit else "166", "NTRF")
    purpose = [part for key, text in keywords.items() if text for part in _cut(key + text, 27)]
    details = (
        code
        + "".join(f"?{20 + number}{part}" for number, part in enumerate(purpose))
        + (entry.other_account and f"?31{entry.other_account}")
    )
    first = f":61:{days}{mark}{_comma(entry.amount)}{kind}{customer_reference}{bank_reference}"
    return [first, *_cut(f":86:{details}", 65)]


def _cut(text, width):
    return [text[start : start + width] for start in range(0, len(text), width)]


def _yymmdd(day):
    return str(day).replace("-", "")[2:]


def _comma(amount):
    whole, _, fraction = f"{abs(Decimal(amount)):f}".partition(".")
    return f"{whole},{fraction}"
