"""The parties' choices for net settlement, which a book keeps from the last list that it saw."""

from graphops.netting_terms import Netting
from graphops.store.access import book_lock
from graphops.store.connection import Store

_READ = "MATCH (b:Book {name: $book}) WHERE b.party_terms IS NOT NULL RETURN b.party_terms AS terms"
_WRITE = "MATCH (b:Book {name: $book}) SET b.party_terms = $terms"


def read_party_terms(store: Store, book: str) -> Netting:
    """The home currencies and netting rules, with no rates: those belong to a run."""
    found = store.read(_READ, book=book)
    return Netting.model_validate_json(found[0]["terms"]) if found else Netting()


def save_party_terms(store: Store, book: str, terms: Netting) -> None:
    """Keep them, so that a run without the list nets no party that must stay with pairs."""
    with book_lock(store, book) as lease:
        lease.write(_WRITE, terms=terms.model_dump_json(include={"home_currency", "rules"}))
