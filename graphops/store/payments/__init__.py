"""The commands that move money in a book: release, confirm, reconcile, reverse and resolve."""
