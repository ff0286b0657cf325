"""From a column of text to amounts, dates, currency codes, names and flags."""
