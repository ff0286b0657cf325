"""The one way into a book: a function for each use case, which every front end calls.

A use case takes a `Caller`, and a request if it changes the book. It returns frozen data
(`flows.outcomes`) or raises a `ClearingError`, and `flows.text` words both. Each call takes the
book's lock for itself, so threads may share a caller.
"""
