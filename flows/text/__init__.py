"""Everything that is printed: tables, summaries and progress."""
