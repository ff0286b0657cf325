"""Who works in a book, and the approvals that its releases need."""
