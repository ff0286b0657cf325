"""Constraints, indexes and the version of the graph model."""

from neo4j import Session

from graphops.store.errors import StoreError

SCHEMA_VERSION = 1
SCHEMA = (
    "CONSTRAINT clearing_schema IF NOT EXISTS FOR (s:ClearingSchema) REQUIRE s.name IS UNIQUE",
    "CONSTRAINT clearing_writer IF NOT EXISTS FOR (w:BookWriter) REQUIRE w.book IS UNIQUE",
    "CONSTRAINT clearing_book IF NOT EXISTS FOR (b:Book) REQUIRE b.name IS UNIQUE",
    "CONSTRAINT clearing_run IF NOT EXISTS FOR (r:Run) REQUIRE r.id IS UNIQUE",
    "CONSTRAINT clearing_entity IF NOT EXISTS FOR (e:Entity) REQUIRE (e.book, e.id) IS UNIQUE",
    "CONSTRAINT clearing_currency IF NOT EXISTS FOR (c:Currency)"
    " REQUIRE (c.book, c.code) IS UNIQUE",
    "INDEX clearing_entities_of_book IF NOT EXISTS FOR (e:Entity) ON (e.book)",
    "INDEX clearing_runs_of_book IF NOT EXISTS FOR (r:Run) ON (r.book)",
    "INDEX clearing_stress_tests IF NOT EXISTS FOR (t:StressTest) ON (t.book)",
    "INDEX clearing_pays IF NOT EXISTS FOR ()-[p:PAYS]-() ON (p.run_id)",
    "INDEX clearing_sets_off IF NOT EXISTS FOR ()-[s:SETS_OFF]-() ON (s.run_id)",
    "INDEX clearing_paid IF NOT EXISTS FOR ()-[p:PAID]-() ON (p.run_id)",
    "INDEX clearing_paid_reference IF NOT EXISTS FOR ()-[p:PAID]-() ON (p.reference)",
)
_INDEX_SECONDS = 600


def check_schema(session: Session) -> bool:
    """Say whether the schema is there, and refuse one from a later release."""
    version = session.run("MATCH (s:ClearingSchema) RETURN max(s.version)").value()[0]
    if version is not None and version > SCHEMA_VERSION:
        raise StoreError(
            f"The database has schema version {version}, and this release knows only up to "
            f"{SCHEMA_VERSION}. Upgrade liability-clearing. Nothing was changed."
        )
    return version is not None


def ensure_schema(session: Session) -> None:
    """Create the schema. Its version is written last, so an interrupted set-up is done again."""
    if check_schema(session):
        return

    # Managed transactions retry when two first writers set up the schema at once.
    session.execute_write(lambda tx: [tx.run(f"CREATE {rule}").consume() for rule in SCHEMA])
    session.run("CALL db.awaitIndexes($seconds)", seconds=_INDEX_SECONDS).consume()
    session.run(
        "MERGE (s:ClearingSchema {name: 'liability-clearing'}) ON CREATE SET s.version = $version",
        version=SCHEMA_VERSION,
    ).consume()
