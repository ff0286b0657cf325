"""Questions about a ledger beyond its plan: who defaults, control over time, and shocks."""
