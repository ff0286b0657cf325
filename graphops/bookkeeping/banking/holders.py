"""Whose account a report means."""

from collections import defaultdict
from functools import cached_property, lru_cache

from graphops.bank.account_numbers import account_key, account_keys, is_account
from graphops.bank.accounts import Account, Accounts
from graphops.bookkeeping.book import Book
from graphops.bookkeeping.evidence import Side
from graphops.bookkeeping.party_names import Names
from graphops.bookkeeping.records import Holder, Instruction

_account = lru_cache(maxsize=2**16)(Account.from_json)


class Holders:
    """The accounts of the accounts file, and those that the book's instructions were sent with."""

    def __init__(self, book: Book, accounts: Accounts | None) -> None:
        self._book = book
        self._listed = Names.of(book.modes).accounts(accounts).by_holder if accounts else {}

    @property
    def are_listed(self) -> bool:
        return bool(self._listed)

    def of(self, account: str, currency: str) -> set[str]:
        """The parties that have this account, or have had it."""
        known = self._by_key.get(account_key(account), ())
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

    @cached_property
    def _by_key(self) -> dict[str, set[Holder]]:
        known = {(*holder, account) for holder, account in self._listed.items()}
        for sent in self._book.instructions.values():
            if sent.payer_account:
                known.add((sent.debtor, sent.currency, _account(sent.payer_account)))
                known.add((sent.creditor, sent.currency, _account(sent.payee_account)))
        holders = defaultdict(set)
        for party, currency, account in known:
            for key in account_keys(account):
                holders[key].add((party, currency))
        return holders
