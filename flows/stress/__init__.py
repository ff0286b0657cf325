"""Stress tests as a flow, and their results as text, files and a page."""
