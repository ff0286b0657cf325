"""What a run is asked to do. Nothing here imports Prefect, so a job is checked before it starts."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from flows.export import ExportOptions, check_destination
from flows.settings import BookSettings, Settings, resolve_paths
from graphops.calendar import Timetable, time_zone
from graphops.files.policy_file import read_policy
from graphops.files.read import (
    ExportSource,
    PartyList,
    Reading,
    ReadOptions,
    read_ledger,
    read_parties,
    read_rates,
)
from graphops.files.read.options import NO_OPTIONS
from graphops.netting_terms import Rates
from graphops.policy import Policy
from graphops.validation import parse_model

_DAY = dt.timedelta(days=1)
# Long enough for an export from before a long weekend.
_SOURCE_MAX_AGE_HOURS = 96
_Model = TypeVar("_Model", bound=BaseModel)

Liabilities = Sequence[Path | ExportSource]
# Reads a job's files, given the decimals of the currencies that the book has already.
Reader = Callable[[Mapping[str, int]], Reading]


@dataclass(frozen=True, kw_only=True)
class Job:
    """One run of one book: what to load, how to plan it, and where to write the plan.

    `policy` has its start date fixed. Without `read`, the book is planned as it is stored. `by`
    is whom the book records for the run's changes.
    """

    book: str
    policy: Policy
    business_date: dt.date
    by: str = ""
    what_if: bool = False
    reconciles: bool = False
    notifies: bool = False
    read: Reader | None = None
    replace_liabilities: bool = False
    replace_cash: bool = False
    out: Path | None = None
    export: ExportOptions = field(default_factory=ExportOptions)
    rates: Rates | None = None
    parties: PartyList = field(default_factory=PartyList)


def book_policy(section: BookSettings) -> Policy:
    return read_policy(section.policy) if section.policy else Policy()


def book_time_zone(section: BookSettings, policy: Policy) -> str:
    return section.time_zone or policy.calendar.time_zone


def business_date_of(moment: dt.datetime, section: BookSettings, policy: Policy) -> dt.date:
    """The date in the book's time zone at that moment."""
    # Going through the timestamp gives a plain date. Neo4j's driver refuses Prefect's subclass.
    zone = time_zone(book_time_zone(section, policy))
    return dt.datetime.fromtimestamp(moment.timestamp(), zone).date()


def starting_after(business_date: dt.date, policy: Policy) -> Policy:
    """The policy with its start date fixed: its own, or else the day after the business date."""
    return _starting_on(policy.start_date or business_date + _DAY, policy)


def nightly_job(settings: Settings, book: str, scheduled: dt.datetime, now: dt.datetime) -> Job:
    """The book's configured nightly job. If it runs late, it plans no payment in the past."""
    section = settings.book(book)
    policy = book_policy(section)
    business_date = business_date_of(scheduled, section, policy)
    start = max(business_date + _DAY, policy.start_date or business_date)
    # Holidays that are left to the ledger can only put the first day later.
    while Timetable(policy.calendar, start).settlement_times(1)[0] <= now:
        start += _DAY
    return configured_night(settings, book, business_date, _starting_on(start, policy))


def configured_night(settings: Settings, book: str, business_date: dt.date, policy: Policy) -> Job:
    """Reconcile the book's inbox, load its configured files, and write its configured folder."""
    section = settings.book(book)
    liabilities, read_options = configured_liabilities(settings, book)
    job = Job(
        book=book,
        policy=policy,
        business_date=business_date,
        by="night",
        reconciles=section.inbox is not None,
        notifies=True,
        read=file_reader(liabilities, section.cash, section.cash_flows, read_options),
        replace_liabilities=section.replace and bool(liabilities),
        replace_cash=section.replace,
    )
    return with_configured_folder(with_netting_files(job, section, read_options), settings)


def with_netting_files(job: Job, section: BookSettings, options: ReadOptions = NO_OPTIONS) -> Job:
    """The job with the rates and parties that `options` name, or else the configured ones."""
    settlement, rates = job.policy.settlement, None
    if settlement.is_net and (path := options.rates or section.rates):
        rates = read_rates(path, options).with_base(settlement.base_currency)
    return replace(job, rates=rates, parties=read_parties(options.parties or section.parties))


def configured_liabilities(settings: Settings, book: str) -> tuple[Liabilities, ReadOptions]:
    """The book's file and sources of liabilities, and the options for all its files."""
    section, file = settings.book(book), settings.config_file
    sources: list[Path | ExportSource] = [section.liabilities] if section.liabilities else []
    for number, table in enumerate(section.sources, 1):
        with_age = {"max_age_hours": _SOURCE_MAX_AGE_HOURS} | table
        source = parse_model(ExportSource, with_age, f"{file}: books.{book}, source {number}")
        sources.append(source.in_folder(file.parent))
    options = _parse_options(ReadOptions, section.input, settings, f"books.{book}.input")
    return sources, options.model_copy(update={"parties": section.parties})


def with_configured_folder(job: Job, settings: Settings) -> Job:
    """The book's folder follows its latest plan, so every run but a what-if writes it."""
    section = settings.book(job.book)
    export = _parse_options(ExportOptions, section.export, settings, f"books.{job.book}.export")
    if not section.out or job.what_if:
        return replace(job, export=export)
    out = section.out / job.business_date.isoformat()
    return replace(job, out=out, export=check_destination(out, export, job.policy))


def file_reader(
    liabilities: Liabilities, cash: Path | None, cash_flows: Path | None, options: ReadOptions
) -> Reader | None:
    """A reader of these files, or None if there is no file to read."""

    def read(known_decimals: Mapping[str, int]) -> Reading:
        known = options.model_copy(update={"known_decimals": dict(known_decimals)})
        return read_ledger(liabilities, cash, cash_flows, known)

    return read if liabilities or cash or cash_flows else None


def _starting_on(day: dt.date, policy: Policy) -> Policy:
    # Raises here, before anything is loaded, for an unknown time zone or holiday calendar.
    Timetable(policy.calendar, day).settlement_times(1)
    return policy.model_copy(update={"start_date": day})


def _parse_options(
    model: type[_Model], table: Mapping[str, Any], settings: Settings, key: str
) -> _Model:
    """Parse a table of the configuration file."""
    options = parse_model(model, table, f"{settings.config_file}: {key}")
    return resolve_paths(options, settings.config_file)
