"""What an accounting export does to a book. The rules are in docs/reference/ledger.md."""
