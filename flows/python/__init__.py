"""The front end for Python, which `flows.api` makes public."""
