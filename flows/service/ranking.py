"""Ranking a book's parties by the harm of their failure. Its ledger and plan are not touched."""

from dataclasses import replace

from flows.servers.dask import open_mapper
from flows.service import stress
from flows.service.caller import Caller
from flows.service.own_graph import stale_copy
from graphops.policy import Policy
from graphops.ranking import Ranking, RankOptions
from graphops.store.ranking import publish_ranking
from optim.options import Progress, silent


def rank_book(
    caller: Caller, book: str, policy: Policy, options: RankOptions, progress: Progress = silent
) -> Ranking:
    """Rank what is open and not in flight, and store the result in place of the last."""
    from optim.analysis.ranking import rank_parties

    snapshot = stress.pull(caller, book, policy)
    with open_mapper(caller.settings) as mapper:
        ranking = rank_parties(snapshot.ledger, policy, options, progress=progress, mapper=mapper)
    publish_ranking(caller.store, ranking, snapshot)
    return replace(ranking, notes=stale_copy(caller, book))
