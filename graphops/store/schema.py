"""Constraints, indexes and the version of the graph model."""

from collections.abc import Sequence
from contextlib import suppress

from neo4j import Session
from neo4j.exceptions import Forbidden, Neo4jError

from graphops.store.errors import StoreError

SCHEMA_VERSION = 3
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
    "INDEX clearing_transfers IF NOT EXISTS FOR ()-[t:TRANSFERS]-() ON (t.run_id)",
    "INDEX clearing_sets_off IF NOT EXISTS FOR ()-[s:SETS_OFF]-() ON (s.run_id)",
    "INDEX clearing_paid IF NOT EXISTS FOR ()-[p:PAID]-() ON (p.run_id)",
    "INDEX clearing_paid_reference IF NOT EXISTS FOR ()-[p:PAID]-() ON (p.reference)",
    "INDEX clearing_instructs IF NOT EXISTS FOR ()-[i:INSTRUCTS]-() ON (i.run_id)",
    "INDEX clearing_instructs_status IF NOT EXISTS FOR ()-[i:INSTRUCTS]-() ON (i.status)",
    *(
        f"INDEX clearing_{edge.lower()}_{name} IF NOT EXISTS FOR ()-[x:{edge}]-() ON (x.{name})"
        for edge, names in {
            "OWES": ["id"],
            "OWED": ["id"],
            "CREDITED": ["left_minor"],
            "EXPECTS": ["booked"],
            "INSTRUCTS": ["id", "batch_id", "message_id", "date"],
            "PAID": ["id", "instruction", "reverses"],
        }.items()
        for name in names
    ),
    "INDEX clearing_sent_parties IF NOT EXISTS FOR (a:SentAccount) ON (a.book, a.party)",
    "INDEX clearing_sent_ibans IF NOT EXISTS FOR (a:SentAccount) ON (a.book, a.iban)",
    "INDEX clearing_events IF NOT EXISTS FOR (e:BookEvent) ON (e.book)",
    "INDEX clearing_entries IF NOT EXISTS FOR (e:BookEntries) ON (e.book)",
    "INDEX clearing_rounds IF NOT EXISTS FOR (r:NettingRound) ON (r.book)",
    "INDEX clearing_deals IF NOT EXISTS FOR (d:CurrencyDeal) ON (d.book)",
    "INDEX clearing_postings IF NOT EXISTS FOR (p:BookPostings) ON (p.book, p.event)",
    "INDEX clearing_party_postings IF NOT EXISTS FOR (p:BookPostings) ON (p.book, p.party)",
    "INDEX clearing_exceptions IF NOT EXISTS FOR (e:BookException) ON (e.book)",
    "INDEX clearing_other_payments IF NOT EXISTS FOR (p:OtherPayment) ON (p.book)",
    "INDEX clearing_users IF NOT EXISTS FOR (u:BookUser) ON (u.book)",
    "INDEX clearing_secrets IF NOT EXISTS FOR (s:UserSecret) ON (s.digest)",
    "INDEX clearing_requests IF NOT EXISTS FOR (r:ReleaseRequest) ON (r.book)",
    "INDEX clearing_request_contents IF NOT EXISTS FOR (c:RequestContent) ON (c.book, c.id)",
)
_INDEX_SECONDS = 600
_IN_THE_WAY = ("IndexAlreadyExists", "ConstraintAlreadyExists", "ConstraintCreationFailed")


def check_schema(session: Session) -> bool:
    """Say whether the schema is up to date, and refuse one from a later release."""
    version = session.run("MATCH (s:ClearingSchema) RETURN max(s.version)").value()[0]
    if version is not None and version > SCHEMA_VERSION:
        raise StoreError(
            f"The database has schema version {version}, and this release knows only up to "
            f"{SCHEMA_VERSION}. Upgrade liability-clearing. Nothing was changed."
        )
    return bool(version == SCHEMA_VERSION)


def _create(session: Session, rules: Sequence[str]) -> bool:
    """Returns False if the user's own index or nodes on that label stand in the way.

    Writers of a book take turns, so its names stay unique without a constraint.
    """
    try:
        # Managed transactions retry when two first writers set up the schema at once.
        session.execute_write(lambda tx: [tx.run(f"CREATE {rule}").consume() for rule in rules])
    except Neo4jError as error:
        if not (error.code or "").endswith(_IN_THE_WAY):
            raise
        return False
    return True


def _create_missing(session: Session) -> None:
    # A constraint has an index of its own name.
    present = set(session.run("SHOW INDEXES YIELD name").value())
    missing = [rule for rule in SCHEMA if rule.split()[1] not in present]
    if not missing:
        return
    if not _create(session, missing):
        for rule in missing:
            _create(session, [rule])
    session.run("CALL db.awaitIndexes($seconds)", seconds=_INDEX_SECONDS).consume()


def ensure_schema(session: Session) -> None:
    """Create what the schema lacks, also if someone has dropped it. The version is written last."""
    if check_schema(session):
        # Once the schema is set up, the login need not keep the right to see or change it.
        with suppress(Forbidden):
            _create_missing(session)
        return
    _create_missing(session)
    session.run(
        "MERGE (s:ClearingSchema {name: 'liability-clearing'}) SET s.version = $version",
        version=SCHEMA_VERSION,
    ).consume()
