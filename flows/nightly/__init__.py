"""The run that every flow shares: load, pull, compress, schedule, verify, publish."""
