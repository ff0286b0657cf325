"""The rules by which a book changes, so that money moves once. Nothing here touches a database.

A `Book` is read from the store, one of these modules changes it, and the store writes the
difference. docs/reference/ledger.md and docs/reference/payments.md state the rules for users.
"""
