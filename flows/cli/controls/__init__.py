"""The commands for users, controls and approvals."""
