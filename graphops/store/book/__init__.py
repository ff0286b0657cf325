"""A book's invoices, cash and cash flows: loading them, and pulling them for a plan."""
