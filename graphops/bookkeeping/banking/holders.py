"""Whose account a report means."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache

from graphops.bank.account_numbers import account_key, account_keys, is_account, is_iban
from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import Side
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import Holder, Instruction, SentAccount

_account = lru_cache(maxsize=2**16)(Account.from_json)


def keep_sent_accounts(book: Book, instructions: Iterable[Instruction]) -> None:
    """Note the accounts of these instructions, so that a statement's holder can be looked up."""
    used = {
        (party, sent.currency, written)
        for sent in instructions
        for party, written in zip(sent.pair, (sent.payer_account, sent.payee_account), strict=False)
        if written
    }
    book.sent_accounts.read_keys(used)
    for key in sorted(key for key in used if key not in book.sent_accounts):
        book.sent_accounts[key] = SentAccount(*key, _iban_of(_account(key[2])))


def _iban_of(account: Account) -> str:
    """An IBAN may have been given as the number of an account."""
    return account.iban or next(filter(is_iban, [account_key(account.number)]), "")


class Holders:
    """The accounts of the accounts file, and those that the book's instructions were sent with."""

    def __init__(self, book: Book, accounts: Accounts | None) -> None:
        self._book, self._names = book, Names.of(book.modes)
        self._listed = self._names.accounts(accounts).by_holder if accounts else {}

    def read_ahead(self, accounts: Iterable[str]) -> None:
        self._book.sent_accounts.read("iban", filter(is_iban, map(account_key, accounts)))

    @property
    def are_listed(self) -> bool:
        return bool(self._listed)

    def of(self, account: str, currency: str) -> set[str]:
        """The parties that have this account, or have had it."""
        if is_iban(key := account_key(account)):
            sent = self._book.sent_accounts.where("iban", key)
            known = {*self._listed_by_iban.get(key, ()), *map(self._holder, sent)}
        else:
            known = self._by_key.get(key, set())
        return {party for party, code in known if code in ("", currency)}

    def with_cash_in(self, account: str, currency: str) -> set[str]:
        """A party's cash is that of the account which it has now, for this currency."""
        return {
            party
            for party in self.of(account, currency) & self._book.parties
            if not (current := self._current((party, currency))) or is_account(account, current)
        }

    def is_on(self, account: str, sent: Instruction, side: Side) -> bool | None:
        """Whether the account is that side's of the payment, or None if one of them is unknown."""
        written = sent.payer_account if side == "payer" else sent.payee_account
        own = _account(written) if written else self._current(sent.holder(side))
        return is_account(account, own) if own and account else None

    def _current(self, holder: Holder) -> Account | None:
        return self._listed.get(holder) or self._listed.get((holder[0], ""))

    def _holder(self, sent: SentAccount) -> Holder:
        return self._names.party(sent.party), sent.currency

    @cached_property
    def _listed_by_iban(self) -> dict[str, list[Holder]]:
        holders = defaultdict(list)
        for holder, account in self._listed.items():
            holders[_iban_of(account)].append(holder)
        return holders

    @cached_property
    def _by_key(self) -> dict[str, set[Holder]]:
        """A national number can only be found by working out the forms of every account."""
        known = {(*holder, account) for holder, account in self._listed.items()}
        known.update(
            (*self._holder(x), _account(x.account)) for x in self._book.sent_accounts.all()
        )
        holders = defaultdict(set)
        for party, currency, account in known:
            for key in account_keys(account):
                holders[key].add((party, currency))
        return holders
