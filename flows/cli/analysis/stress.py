"""`clearing stress`: try shocks on a book or on files."""

from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Annotated

from cyclopts import Parameter

from flows.cli.flags import NO_INPUT_FLAGS, NO_POLICY_FLAGS, Files, InputFlags, PolicyFlags
from flows.report.stress import PAGE, check_stress_folder, write_stress_files
from flows.servers import ensure_servers
from flows.servers.dask import open_mapper
from flows.servers.prefect import connect_prefect
from flows.service.access import login_for_flow
from flows.settings import DEFAULT_BOOK, load_settings
from flows.text.progress import terminal_progress
from flows.text.stress import stress_text
from graphops.errors import InputError
from graphops.files.policy_file import read_toml
from graphops.shocks import Scenario, Shocks, StressTest
from graphops.validation import parse_model
from optim.analysis.stress import stress_test


@Parameter(name="*", group="Shocks", negative=(), show_default=False)
@dataclass(frozen=True, kw_only=True)
class ShockFlags:
    file: Annotated[Path | None, Parameter(name="--shocks")] = None
    "A TOML file of shocks. The other flags add to it."
    cut: tuple[str, ...] = ()
    "ENTITY=FRACTION: a scenario in which it loses that part of its cash. =FRACTION hits all."
    fail: tuple[str, ...] = ()
    "A scenario in which this party stops paying."
    largest: int | None = None
    "Let this many of each currency's largest debtors fail in turn (10 without other shocks)."
    random: int | None = None
    "This many scenarios of random cash shortfalls."
    seed: int | None = None
    "The seed of the random scenarios (0)."

    def shocks(self) -> Shocks:
        """The file's shocks, with those of the other flags added."""
        table = read_toml(self.file) if self.file else {}
        values = parse_model(Shocks, table, str(self.file)).model_dump()
        values["scenarios"] += (*map(_cut_scenario, self.cut), *map(Scenario.failure_of, self.fail))
        values["random"] |= _given(count=self.random, seed=self.seed)
        shocks = parse_model(Shocks, values | _given(largest=self.largest), "flags")
        return shocks.or_largest() if self.largest is None else shocks


NO_SHOCK_FLAGS = ShockFlags()


def stress(
    liabilities: Files = (),
    /,
    *,
    book: str | None = None,
    out: Path | None = None,
    shock_flags: ShockFlags = NO_SHOCK_FLAGS,
    inputs: InputFlags = NO_INPUT_FLAGS,
    policy_flags: PolicyFlags = NO_POLICY_FLAGS,
) -> None:
    """Try shocks, and find who defaults, what stays unpaid and the bailout needed.

    Args:
        liabilities: Test these files, with no server. Without one, a book is tested and the results
            are stored.
        book: The book to test (default). Its ledger and its plan are not touched.
        out: Also write the tables and a report to this folder.
    """
    if liabilities and book:
        raise InputError("Give either a file or --book, not both. `clearing load` fills a book.")
    if not liabilities and inputs != NO_INPUT_FLAGS:
        raise InputError("A book is tested as it is stored. The input flags need a file.")
    shocks, book = shock_flags.shocks(), book or DEFAULT_BOOK
    if out:
        check_stress_folder(out)
    if liabilities:
        policy, ledger = policy_flags.policy(), inputs.read(liabilities)
        with open_mapper() as mapper:
            test = stress_test(ledger, shocks, policy, progress=terminal_progress(), mapper=mapper)
    else:
        test = _stress_book(book, shocks, policy_flags)
    print(stress_text(test))
    if shocks.largest:
        print("\nThe largest debtors need not do most harm. `clearing rank` tries every party.")
    if not liabilities:
        print(f"\nStored in Neo4j. Try `clearing query stress-ranking --book {quote(book)}`.")
    if out:
        write_stress_files(
            test, out, ", ".join(path.name for path in liabilities) or f"Book {book}"
        )
        print(f"\nThe report is {out / PAGE}")


def _stress_book(book: str, shocks: Shocks, policy_flags: PolicyFlags) -> StressTest:
    settings = load_settings()
    policy = policy_flags.policy(settings.book(book).policy)
    _, prefect = ensure_servers(settings)
    with connect_prefect(prefect):
        from flows.deployments.stress import stress_here

        login_for_flow(book)
        return stress_here(book, shocks, policy, settings, terminal_progress())


def _cut_scenario(flag: str) -> Scenario:
    entity, equals, fraction = flag.rpartition("=")
    if not equals:
        raise InputError(f"--cut {flag!r}: write ENTITY=FRACTION, such as Acme=0.5.")
    name = f"all lose {fraction} of their cash"
    if entity:
        name = f"{entity} loses {fraction} of its cash"
    cuts = [{"entity": entity, "fraction": fraction}]
    return parse_model(Scenario, {"name": name, "cash_cuts": cuts}, f"--cut {flag!r}")


def _given(**flags: int | None) -> dict[str, int]:
    return {name: value for name, value in flags.items() if value is not None}
