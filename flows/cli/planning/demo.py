"""`clearing demo`: an example group's book, with a day's work waiting in the web app."""

import datetime as dt
import io
import re
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import tomli_w

from flows import example
from flows.cli.flags import InputFlags, OutputFlags, PolicyFlags
from flows.cli.planning.solve import solve
from flows.cli.warm_up import start_servers
from flows.servers import addresses_text
from flows.servers.prefect import connect_prefect
from flows.servers.web import ensure_web
from flows.service.approvals import controls
from flows.service.caller import Caller, connected
from flows.service.job import Job, job_on_demand
from flows.service.load import LoadRequest, load
from flows.service.new_book import treasury_policy, treasury_policy_text
from flows.service.release import ReleaseRequest, release
from flows.service.sources import Liabilities, file_reader
from flows.service.users import AddUserRequest, add_user, invite_user, list_users
from flows.settings import DEMO_BOOK, DEMO_SETTINGS, acting_user, load_settings
from graphops.files.read import ReadOptions
from graphops.store import list_books, sample_query

_PERIODS = 5
_MAIN_LINES = re.compile(r"EUR|  (gross|set off|paid  |remaining|Short|Against)")
_USERS = (
    AddUserRequest(book=DEMO_BOOK, name="treasurer", role="treasurer"),
    AddUserRequest(book=DEMO_BOOK, name="approver", role="approver"),
    AddUserRequest(book=DEMO_BOOK, name="assembly", role="party", parties=[example.ASSEMBLY]),
)


def demo(*, out: Path | None = None) -> None:
    """Plan an invented group of companies in the book `demo`, and invite you to the web app.

    Args:
        out: Where the example's files and its plan go (`demo` in the data folder).
    """
    settings = load_settings()
    folder = (out or settings.home / DEMO_BOOK).absolute()
    files = example.write_example(folder, dt.date.today())
    neo4j, prefect = start_servers(settings)
    (folder / "policy.toml").write_text(treasury_policy_text(), encoding="utf-8")
    paths = {"policy": "policy.toml", "accounts": files.accounts.name, "outbox": "outbox"}
    section = {key: str(folder / name) for key, name in paths.items()}
    settings.home.mkdir(parents=True, exist_ok=True)
    (settings.home / DEMO_SETTINGS).write_text(tomli_w.dumps(section), encoding="utf-8")
    with connected(acting_user(), token="") as caller, connect_prefect(prefect):
        from flows.deployments.in_process import run_here

        if DEMO_BOOK not in list_books(caller.store):
            debts, cash = example.write_earlier_debts(folder)
            run_here(_job(caller, [debts], cash), settings)
            sent = release(caller, ReleaseRequest(book=DEMO_BOOK, period=1)).release.sent
            example.write_statement(folder, sent)
        controls(caller, DEMO_BOOK, approvals=1)
        result = run_here(_job(caller, [files.liabilities], files.cash), settings)
        if read := file_reader(example.write_both_sides(folder), None, None, ReadOptions()):
            load(caller, LoadRequest(book=DEMO_BOOK, read=read))
        summary = _write_plan_folders(files, folder).partition("\n\n")[0].splitlines()
        url = ensure_web(settings)
        links = _invitations(caller)
    print(*(line for line in summary if _MAIN_LINES.match(line)), sep="\n")
    print(f"{'Book':<15}{DEMO_BOOK}, which pays these debts whole as they fall due, by policy.toml")
    if result:
        print(f'{"Try":<15}clearing query "{sample_query(result.run)}"')
    print(f"{'Files':<15}{folder}  (plan, netted, and {example.STATEMENT} to upload)")
    print(addresses_text(settings, neo4j, prefect, result.flow_run_id if result else ""))
    print(f"{'Web app':<15}{url}  Each link works once. Give each a browser profile of its own.")
    for user, link in zip(_USERS, links, strict=True):
        print(f"  {user.role.capitalize():<13}{link}")


def _job(caller: Caller, debts: Liabilities, cash: Path) -> Job:
    job = job_on_demand(caller.settings, DEMO_BOOK, treasury_policy(), None, by=caller.name)
    return replace(job, read=file_reader(debts, cash, None, ReadOptions()))


def _write_plan_folders(files: example.ExampleFiles, folder: Path) -> str:
    """Returns the summaries. A book with controls would write no bank file before its approval."""
    netting = InputFlags(cash=files.cash, rates=files.rates, parties=files.parties)
    with redirect_stdout(io.StringIO()) as printed:
        solve(
            (files.liabilities,),
            out=folder / "plan",
            inputs=InputFlags(cash=files.cash),
            policy_flags=PolicyFlags(periods=_PERIODS),
            outputs=OutputFlags(statements=True, accounts=files.accounts),
        )
        solve(
            (files.liabilities,),
            out=folder / "netted",
            inputs=netting,
            policy_flags=PolicyFlags(periods=_PERIODS, settlement="centre"),
            outputs=OutputFlags(statements=True),
        )
    return printed.getvalue()


def _invitations(caller: Caller) -> Sequence[str]:
    known = {user.name for _, user in list_users(caller, DEMO_BOOK) if not user.is_disabled}
    return [
        (invite_user(caller, DEMO_BOOK, x.name) if x.name in known else add_user(caller, x)).link
        for x in _USERS
    ]
