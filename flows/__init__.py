"""Prefect flows, the command line and the Python API."""
