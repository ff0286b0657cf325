"""The commands that read or change a book in Neo4j."""
