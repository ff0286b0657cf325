"""A backup of one book, for tests on the shared server, which `clearing restore` would stop."""

_NODES = """
MATCH (n) WHERE (n.book = $book AND NOT n:BookWriter) OR (n:Book AND n.name = $book)
    OR EXISTS { (:Run {book: $book})-[:ARCHIVED]->(n) }
"""
_READ_NODES = _NODES + "RETURN elementId(n) AS id, labels(n)[0] AS label, properties(n) AS values"
_READ_EDGES = (
    _NODES + "MATCH (n)-[x]->(m) "
    "RETURN elementId(n) AS start, elementId(m) AS end, type(x) AS type, properties(x) AS values"
)
_WRITE_NODES = """
UNWIND $nodes AS node CREATE (n:$(node.label)) SET n = node.values RETURN node.id, elementId(n)
"""
_WRITE_EDGES = """
UNWIND $edges AS edge
MATCH (n) WHERE elementId(n) = $new[edge.start] MATCH (m) WHERE elementId(m) = $new[edge.end]
CREATE (n)-[x:$(edge.type)]->(m) SET x = edge.values
"""


def delete(store, book):
    with store.session(write=True) as session:
        session.run(_NODES + "DETACH DELETE n", book=book).consume()


def back_up(store, book):
    """Returns a function that puts the book back as it is now."""
    nodes, edges = (store.read(query, book=book) for query in (_READ_NODES, _READ_EDGES))

    def restore():
        delete(store, book)
        with store.session(write=True) as session:
            new = dict(session.run(_WRITE_NODES, nodes=nodes).values())
            session.run(_WRITE_EDGES, edges=edges, new=new).consume()

    return restore
