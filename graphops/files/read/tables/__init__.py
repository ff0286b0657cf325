"""From a table to a part of the ledger."""
