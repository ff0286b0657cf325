"""Net settlement in a book. The rules are in docs/reference/payments.md."""
