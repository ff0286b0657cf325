"""What a run is asked to do. Nothing here imports Prefect, so a job is checked before it starts."""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path

from flows.export import ExportOptions, check_destination
from flows.service.caller import Login
from flows.service.sources import Reader, configured_liabilities, file_reader, parse_table
from flows.settings import BookSettings, Settings
from graphops.calendar import Timetable, require_usual_year, time_zone
from graphops.files.policy_file import read_policy
from graphops.files.read import (
    PartyList,
    ReadOptions,
    read_parties,
    read_rates,
)
from graphops.files.read.options import NO_OPTIONS
from graphops.netting_terms import Rates
from graphops.policy import Policy

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, kw_only=True)
class Job:
    """One run of one book: what to load, how to plan it, and where to write the plan.

    `policy` has its start date fixed. Without `read`, the book is planned as it is stored. `by`
    is whom the book records for the run's changes, unless a user's `login` starts it.
    """

    book: str
    policy: Policy
    business_date: dt.date
    by: str = ""
    login: Login | None = None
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
    query_options: ReadOptions = NO_OPTIONS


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
    require_usual_year(business_date, "The business date")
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


def night_on_demand(
    settings: Settings, book: str, policy: Policy, business_date: dt.date | None, *, by: str
) -> Job:
    """The book's configured night, started by a person. The business date defaults to today."""
    day = business_date or _today(settings.book(book), policy)
    return replace(configured_night(settings, book, day, starting_after(day, policy)), by=by)


def job_on_demand(
    settings: Settings,
    book: str,
    policy: Policy,
    business_date: dt.date | None,
    *,
    by: str,
    what_if: bool = False,
    out: Path | None = None,
    export: ExportOptions | None = None,
    options: ReadOptions = NO_OPTIONS,
) -> Job:
    """A job that plans the book as it is stored, and writes `out` or else the book's folder.

    The business date defaults to today. `options` may name rates and parties, and say how the
    rows of the book's queries are read.
    """
    section = settings.book(book)
    day = business_date or _today(section, policy)
    job = Job(
        book=book, policy=starting_after(day, policy), business_date=day, by=by, what_if=what_if
    )
    job = with_netting_files(replace(job, query_options=options), section, options)
    if not out:
        return with_configured_folder(job, settings)
    return replace(job, out=out, export=check_destination(out, export or ExportOptions(), policy))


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
    return replace(
        job, rates=rates, parties=read_parties(options.parties or section.parties, options.encoding)
    )


def with_configured_folder(job: Job, settings: Settings) -> Job:
    """The book's folder follows its latest plan, so every run but a what-if writes it."""
    section = settings.book(job.book)
    table = {"encoding": section.encoding} | section.export
    export = parse_table(ExportOptions, table, settings, f"books.{job.book}.export")
    if not section.out or job.what_if:
        return replace(job, export=export)
    out = section.out / job.business_date.isoformat()
    return replace(job, out=out, export=check_destination(out, export, job.policy))


def _today(section: BookSettings, policy: Policy) -> dt.date:
    return business_date_of(dt.datetime.now(dt.UTC), section, policy)


def _starting_on(day: dt.date, policy: Policy) -> Policy:
    # Raises here, before anything is loaded, for an unknown time zone or holiday calendar.
    Timetable(policy.calendar, day).settlement_times(1)
    return policy.model_copy(update={"start_date": day})
