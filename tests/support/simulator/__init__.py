"""Runs a book for many nights against a model of a bank and of an accounting system.

The model (`bank`, `bank_files`, `accounting`, `post`, `world`) imports nothing of the product. The
`operator` carries files between it and a driver (`in_memory` or `on_neo4j`), and `checks` compares
the two after every step. A seed and a `Style` decide everything.
"""
