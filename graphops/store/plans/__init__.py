"""From a book to its runs: pulling what is open, and publishing and pruning plans."""
