"""Neo4j and Prefect together, as the commands that run flows need them."""

from concurrent.futures import Future
from threading import Thread

from flows.servers.neo4j import Neo4jAddress, ensure_neo4j, open_store
from flows.servers.prefect import OWN_USER, PrefectAddress, ensure_prefect
from flows.settings import Settings


def ensure_servers(settings: Settings) -> tuple[Neo4jAddress, PrefectAddress]:
    """Start what is missing, side by side. Nothing starts if the user's own Neo4j refuses us."""
    if settings.neo4j_uri:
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
    """Where to look, and how to log in to the product's own servers."""
    browser = ("Neo4j Browser", neo4j.browser_url) if neo4j.browser_url else ("Neo4j", neo4j.uri)
    rows = [
        browser,
        ("Prefect UI", prefect.run_url(flow_run_id) if flow_run_id else prefect.ui_url),
    ]
    logins = {
        f"Neo4j's user is {neo4j.username}": not settings.neo4j_uri,
        f"Prefect asks for {OWN_USER}:PASSWORD": not settings.prefect_api_url,
    }
    if own := [login for login, is_own in logins.items() if is_own]:
        rows.append(("Passwords", f"clearing password  ({'; '.join(own)})"))
    return "\n".join(f"{label:<15}{value}" for label, value in rows)
