"""The liability graph: money, ledgers, plans and their verifier, files and the Neo4j store."""
