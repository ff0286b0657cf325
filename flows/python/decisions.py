"""A book's exceptions, holds, write-offs and disputes in Python."""

from collections.abc import Iterable
from decimal import Decimal

import pandas as pd

from flows.outcomes.decisions import Disputed, Held, Resolved, WrittenOff
from flows.python.connection import Connection, use_case
from flows.python.inputs import as_texts
from flows.service import disputes, holds
from flows.service.outstanding import outstanding
from flows.service.query import query
from flows.service.resolve import ResolveRequest, WriteOffRequest, resolve, write_off


class Decisions(Connection):
    @use_case
    def exceptions(self) -> pd.DataFrame:
        """What needs a person, with the decisions that end each."""
        return outstanding(self._caller, self.name).exception_table()

    @use_case
    def resolve(
        self,
        id: str | Iterable[str],
        decision: str = "",
        *,
        amount: str | Decimal | float | None = None,
        currency: str = "",
        reason: str = "",
        dry_run: bool = False,
    ) -> Resolved:
        """End exceptions with one of their decisions, or one with the `amount` that is open."""
        request = ResolveRequest(
            book=self.name,
            ids=as_texts([id]),
            decision=decision,
            amount=None if amount is None else str(amount),
            currency=str(currency),
            reason=str(reason),
            dry_run=dry_run,
        )
        return resolve(self._caller, request)

    @use_case
    def hold(self, *ids: str | Iterable[str], party: object = "", reason: str = "") -> Held:
        """Keep invoices, or all of a party's, from being set off or paid. No export lifts it."""
        request = holds.HoldRequest(
            book=self.name, ids=as_texts(ids), party=str(party), reason=str(reason)
        )
        return holds.hold(self._caller, request)

    @use_case
    def unhold(self, *ids: str | Iterable[str], party: object = "", reason: str = "") -> Held:
        """Lift the book's own hold on invoices, or on a party."""
        request = holds.UnholdRequest(
            book=self.name, ids=as_texts(ids), party=str(party), reason=str(reason)
        )
        return holds.unhold(self._caller, request)

    @use_case
    def write_off(
        self,
        id: str,
        *,
        code: str = "",
        reason: str = "",
        amount: str | Decimal | float | None = None,
        dry_run: bool = False,
    ) -> WrittenOff:
        """Take an `amount` off an invoice for good: by default its sides' gap, or else all."""
        request = WriteOffRequest(
            book=self.name,
            id=str(id),
            code=str(code),
            reason=str(reason),
            amount=None if amount is None else str(amount),
            dry_run=dry_run,
        )
        return write_off(self._caller, request)

    @use_case
    def dispute(self, invoice: str, reason: str, text: str = "", *, party: object = "") -> Disputed:
        """Hold an invoice for one of its parties: the user's own, or else the debtor."""
        request = disputes.DisputeRequest(
            book=self.name,
            invoice=str(invoice),
            is_typed=True,
            reason=str(reason),
            text=str(text),
            party=str(party),
        )
        return disputes.dispute(self._caller, request)

    @use_case
    def disputes(self) -> pd.DataFrame:
        """Every dispute, the open ones first, with how it ended."""
        return query(self._caller, self.name, "disputes", {}).infer_objects()

    @use_case
    def comment(self, id: str, text: str) -> Disputed:
        """Add a comment to a dispute."""
        request = disputes.CommentRequest(book=self.name, id=str(id), text=str(text))
        return disputes.comment(self._caller, request)

    @use_case
    def withdraw_dispute(self, id: str) -> Disputed:
        """End a dispute for the party that raised it."""
        request = disputes.WithdrawRequest(book=self.name, id=str(id))
        return disputes.withdraw_dispute(self._caller, request)
