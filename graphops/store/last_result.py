"""An analysis of which a book keeps the last result. A new one is written out of sight."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from graphops.store.columnar import BATCH_ROWS
from graphops.store.lease import Lease


@dataclass(frozen=True)
class LastResult:
    """`(:Book)-[:edge]->(t:label)`. `parts` are patterns that bind `x` to what hangs on `t`.

    Those whose `x` is an edge come first.
    """

    edge: str
    label: str
    parts: tuple[str, ...]

    def published_id(self, lease: Lease) -> str | None:
        cypher = f"MATCH (:Book {{name: $book}})-[:{self.edge}]->(t:{self.label}) RETURN t.id AS id"
        return next((row["id"] for row in lease.store.read(cypher, book=lease.book)), None)

    @contextmanager
    def replacing(self, lease: Lease, properties: Mapping[str, object]) -> Iterator[None]:
        """Make a node with these properties and their `id`, and show it once the block ends."""
        self.discard_hidden(lease)
        begin = f"CREATE (t:{self.label} {{book: $book, status: 'writing'}}) SET t += $properties"
        lease.write(begin, properties=properties)
        yield
        publish = f"""
            MATCH (b:Book {{name: $book}}), (t:{self.label} {{book: $book, id: $id}})
            OPTIONAL MATCH (b)-[last:{self.edge}]->(superseded:{self.label})
            SET superseded.status = 'pruning'
            DELETE last
            CREATE (b)-[:{self.edge}]->(t)
            SET t.status = 'published', t.published_at = datetime({{timezone: 'Z'}})
        """
        lease.write(publish, id=properties["id"])
        self.discard_hidden(lease)

    def discard_hidden(self, lease: Lease) -> None:
        """Delete the results that were replaced, or left unpublished by a writer that died."""
        hidden = f"MATCH (t:{self.label} {{book: $book}}) WHERE t.status IN ['writing', 'pruning']"
        for found in (*(f"MATCH {part} WITH x" for part in self.parts), "WITH t AS x"):
            statement = f"{hidden} {found} LIMIT $limit DETACH DELETE x RETURN count(*) AS deleted"
            while lease.write(statement, limit=BATCH_ROWS)[0]["deleted"]:
                pass
