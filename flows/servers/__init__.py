"""The servers that the product runs for itself when none is configured."""
