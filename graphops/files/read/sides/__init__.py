"""Matching the payables and receivables that report the same debts."""
