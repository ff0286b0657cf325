"""What a bank would miss in a transfer, and what it may not do as its payer expects."""

from collections.abc import Iterable, Iterator

from graphops.bank import sepa
from graphops.bank.accounts import Account, Accounts
from graphops.bank.schemes import BANK_CODES, SCHEMES
from graphops.bank.transfers import Transfer
from graphops.references import is_qr_reference

_SWISS_STANDARD = ("CH", "LI")
_BIC, _ADDRESS = "bic", "town and country"

# The party, its account, a column that is missing, and why the bank wants it.
_Lack = tuple[str, Account, str, str]


def missing_fields(transfers: Iterable[Transfer]) -> list[str]:
    """A sentence for each account and field without which a bank would refuse a transfer."""
    reasons: dict[tuple[str, str, str], str] = {}
    for transfer in transfers:
        for party, account, field, reason in _lacks(transfer):
            reasons.setdefault((party, account.iban or account.number, field), reason)
    return [
        f"{party!r} has no {field} for its account {number}: {reason}."
        for (party, number, field), reason in sorted(reasons.items())
    ]


def _lacks(transfer: Transfer) -> Iterator[_Lack]:
    payer, payee, scheme = transfer.payer, transfer.payee, transfer.scheme
    debtor, creditor = transfer.debtor, transfer.creditor or payee.name
    what = f"the {transfer.currency} transfer from {debtor!r} to {creditor!r}"
    for party, account in ((debtor, payer), (creditor, payee)):
        if not any(map(str.isalnum, account.name)):
            yield party, account, "name", "banks need one with a letter or digit"
        if scheme:
            if not account.bank_code:
                yield party, account, BANK_CODES[scheme.country][0], f"{what} is by {scheme.name}"
            if scheme.is_urgent and not account.town:
                yield party, account, _ADDRESS, f"{what} is by {scheme.name}"
        elif not transfer.is_sepa:
            if not (account.bic or account.has_own_code):
                yield party, account, _BIC, f"{what} is no SEPA transfer{_domestic(transfer)}"
            if not account.town:
                yield party, account, _ADDRESS, f"{what} is no SEPA transfer"
    if payer.iban.startswith(_SWISS_STANDARD) and not payer.bic:
        yield debtor, payer, _BIC, "a file for a Swiss bank must name that bank"
    if not (scheme or transfer.is_within_eea or payer.town):
        why = f"its transfer to {creditor!r} involves a bank outside the EEA"
        yield debtor, payer, _ADDRESS, why
    if lacks_qr_reference(payee, transfer.reference):
        why = f"that is a QR-IBAN, and takes {what} only with a QR reference"
        yield creditor, payee, "payment_reference", why


def _domestic(transfer: Transfer) -> str:
    """The schemes that would take it, if an account named one."""
    banks = transfer.payer.bank_country, transfer.payee.bank_country, transfer.currency
    fitting = [x.name for x in SCHEMES.values() if (x.country, x.country, x.currency) == banks]
    return f", and neither account has the scheme {' or '.join(fitting)}" if fitting else ""


def lacks_qr_reference(payee: Account, reference: str) -> bool:
    return payee.is_qr and not is_qr_reference(reference)


def warnings(transfers: Iterable[Transfer], accounts: Accounts, version: str) -> list[str]:
    """A sentence for each thing that a person should look at, though the file may be right."""
    found = (text for transfer in transfers for text in _doubts(transfer, accounts, version))
    return list(dict.fromkeys(found))


def _doubts(transfer: Transfer, accounts: Accounts, version: str) -> Iterator[str]:
    payer, payee, currency = transfer.payer, transfer.payee, transfer.currency
    debtor, creditor, number = transfer.debtor, transfer.creditor, payer.iban or payer.number
    if payer.is_same(payee):
        yield f"{debtor!r} pays {creditor!r} from the account {number} into that same account."
    if (debtor, currency) not in accounts.by_holder and not _is_at_home(currency, payer):
        yield (
            f"{debtor!r} pays {currency} from its account {number}, which names no currency. If "
            "that is in another one, its bank converts at its own rate. If not, give it a row in "
            f"{currency}."
        )
    scheme = transfer.scheme
    if scheme and transfer.day >= scheme.purpose_from and not transfer.purpose:
        yield (
            f"The {scheme.name} transfer from {debtor!r} to {creditor!r} has no purpose, without "
            "which its bank may refuse it. Give either account one, such as INTC."
        )
    if is_qr_reference(transfer.reference) and not payee.is_qr:
        yield f"{creditor!r} has no QR-IBAN, so its QR references are sent as plain text."
    if version == "03" and transfer.is_sepa and not transfer.is_within_eea:
        yield (
            f"The transfer from {debtor!r} to {creditor!r} needs a structured address, which "
            "SEPA's version 03 cannot hold. Use version 09."
        )


def _is_at_home(currency: str, account: Account) -> bool:
    country = account.bank_country
    if currency == "EUR":
        return sepa.has_euro(country)
    return currency[:2] == ("CH" if country == "LI" else country)
