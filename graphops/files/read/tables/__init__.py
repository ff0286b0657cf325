"""From a table with known columns to a part of the ledger."""
