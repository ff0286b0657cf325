"""A book's records in the graph: where each stands, reading them, and the rows that save them."""
