"""The servers that runs need: Neo4j and Prefect, and optionally a Dask cluster."""

from concurrent.futures import Future
from threading import Thread

from flows.servers.neo4j import Neo4jAddress, ensure_neo4j, open_store
from flows.servers.prefect import OWN_USER, PrefectAddress, ensure_prefect
from flows.settings import Settings


def ensure_servers(settings: Settings) -> tuple[Neo4jAddress, PrefectAddress]:
    """Start Neo4j and Prefect side by side, unless they are running or are the user's own."""
    if settings.neo4j_uri:
        # Start nothing if the user's Neo4j refuses the login.
        with open_store(settings):
            pass
    prefect: Future[PrefectAddress] = Future()

    def start_prefect() -> None:
        try:
            prefect.set_result(ensure_prefect(settings))
        except Exception as error:
            prefect.set_exception(error)

    # Unlike a pool's thread, this one does not hold up an exit on Ctrl-C.
    Thread(target=start_prefect, daemon=True).start()
    return ensure_neo4j(settings), prefect.result()


def addresses_text(
    settings: Settings, neo4j: Neo4jAddress, prefect: PrefectAddress, flow_run_id: str = ""
) -> str:
    """The servers' addresses, and how to log in to those that the product runs."""
    rows = {"Neo4j Browser": neo4j.browser_url} if neo4j.browser_url else {"Neo4j": neo4j.uri}
    rows["Prefect UI"] = prefect.run_url(flow_run_id) if flow_run_id else prefect.ui_url
    logins = []
    if not settings.neo4j_uri:
        logins.append(f"Neo4j's user is {neo4j.username}")
    if not settings.prefect_api_url:
        logins.append(f"Prefect asks for {OWN_USER}:PASSWORD")
    if logins:
        rows["Passwords"] = f"clearing password  ({'; '.join(logins)})"
    return "\n".join(f"{label:<15}{value}" for label, value in rows.items())
