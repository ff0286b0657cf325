"""What goes to banks and comes back: accounts, transfer files, statements and status reports."""
