"""The commands that run the servers and the schedules, and back up the data."""
