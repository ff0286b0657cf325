"""Read an exported plan back and replay it against its inputs, trusting nothing in the folder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from graphops.errors import InputError, VerificationError
from graphops.files.policy_file import read_policy
from graphops.files.read import ReadOptions, read_plan_table
from graphops.files.summary_file import StatedSummary, read_summary
from graphops.files.write import POLICY_FILE, PRICES_FILE, REQUIRED_FILES
from graphops.files.write.folder import PAIN_FOLDER, SUMMARY_FILE, read_manifest, sha256_of
from graphops.files.write.net_tables import FX_FILE, JOURNAL_FILE, TERMS_FILE
from graphops.files.write.plan_tables import MINOR, TABLE_COLUMNS, TRANSFER_COLUMNS
from graphops.ledger import Ledger
from graphops.messages import printable, some
from graphops.netting_terms import Netting
from graphops.plan import Plan
from graphops.prices import prices_from_bytes
from graphops.validation import faults_of
from graphops.verify import VerifiedPlan
from graphops.verify.numbering import forbid, require

_NAMES = ("id", "debtor", "creditor", "entity", "payer", "payee")
_AS_WRITTEN = ReadOptions(decimal_mark="point", delimiter=",", encoding="utf-8")


@dataclass(frozen=True)
class ExportedPlan:
    """What a folder claims. `changed` and `missing` compare its files with their checksums."""

    folder: Path
    plan: Plan
    stated: StatedSummary
    changed: list[str]
    missing: list[str]

    def verify(self, ledger: Ledger) -> VerifiedPlan:
        """Replay the plan on its ledger. Raises `VerificationError` at the first broken rule."""
        if any(s.cash_assumed != ledger.cash_assumed for s in self.plan.currencies.values()):
            if ledger.cash_assumed:
                raise InputError("The plan was made with cash balances.", "cash-needed")
            raise InputError("The plan was made without cash balances.", "cash-unwanted")
        verified = VerifiedPlan(self.plan, replace(ledger, netting=self._terms(ledger.netting)))
        self._check_dates()
        self._check_derived_figures()
        bank_files = [name for name in self.changed if name.startswith(f"{PAIN_FOLDER}/")]
        if bank_files:
            names = some(map(printable, bank_files), len(bank_files))
            raise VerificationError(
                f"The plan holds, but these bank files are not as exported: {names}."
            )
        if acted_on := [name for name in (FX_FILE, JOURNAL_FILE) if name in self.changed]:
            raise VerificationError(f"The plan holds, but {acted_on[0]} is not as exported.")
        return verified

    def _terms(self, given: Netting) -> Netting:
        """The rates and the parties' choices that the auditor gives, or else the folder's."""
        has_terms = (self.folder / TERMS_FILE).is_file()
        stored = self.plan.netting or (_read_terms(self.folder) if has_terms else given)
        rates = given.rates or stored.rates
        if given.rates and stored.rates:
            rates = given.rates.model_copy(update={"source": stored.rates.source})
        parties = given if given.home_currency or given.rules else stored
        return parties.model_copy(update={"rates": rates})

    def _check_dates(self) -> None:
        dates = self.plan.dates
        require(self.stated.dates == dates, f"The dates in {SUMMARY_FILE} are not the policy's.")
        days = pd.DatetimeIndex(dates)
        _check_days(self.plan.payments, days, self.folder / "payments.csv")
        _check_days(self.plan.injections, days, self.folder / "injections.csv")
        if self.plan.transfers is not None:
            _check_days(self.plan.transfers, days, self.folder / "transfers.csv")

    def _check_derived_figures(self) -> None:
        counts = self.plan.payments["currency"].value_counts()
        for code, stated in self.stated.currencies.items():
            count, gap = counts.get(code, 0), self.plan.currencies[code].gap
            require(
                stated.payments == count,
                f"The {code} summary has {stated.payments} payments, not {count}.",
            )
            require(
                math.isclose(stated.gap, gap),
                f"The {code} summary has the gap {stated.gap}, not {gap}.",
            )


def read_exported_plan(folder: Path, options: ReadOptions) -> ExportedPlan:
    """Read a plan's folder. `options` say how to read a table that someone has saved again."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the plan's folder, then its inputs.")
    for name in REQUIRED_FILES:
        if not (folder / name).is_file():
            raise InputError(f"{folder} holds no whole plan: {name} is missing.")
    stated = read_summary(folder / SUMMARY_FILE)
    currencies = {code: figures.summary() for code, figures in stated.currencies.items()}
    decimals = {code: summary.decimals for code, summary in currencies.items()}
    policy = read_policy(folder / POLICY_FILE)
    for name in (TERMS_FILE, "transfers.csv") if policy.settlement.is_net else ():
        if not (folder / name).is_file():
            raise InputError(f"{folder} holds no whole plan: {name} is missing.")
    netting = _read_terms(folder) if policy.settlement.is_net else None
    decimals |= netting.decimals if netting else {}
    manifest = read_manifest(folder)
    missing = [name for name in manifest if not (folder / name).is_file()]
    present = manifest.keys() - set(missing)
    intact = {name for name in present if sha256_of(folder / name) == manifest[name]}
    resaved = ReadOptions(**options.model_dump(include={"decimal_mark", "date_order", "encoding"}))
    layouts = TABLE_COLUMNS | ({"transfers": TRANSFER_COLUMNS} if netting else {})
    if policy.pays_whole_invoices:
        layouts["statement"] += ("period",)
    tables = {
        name: _read_table(
            folder / f"{name}.csv",
            columns,
            decimals,
            _AS_WRITTEN if f"{name}.csv" in intact else resaved,
        )
        for name, columns in layouts.items()
    }
    if netting:
        parties = tables["transfers"][["payer", "payee"]]
        by_centre = (parties == policy.settlement.centre).any(axis=1)
        tables["transfers"]["direct"] = parties.isin(netting.outsiders).any(axis=1) & ~by_centre
    path = folder / PRICES_FILE
    prices = prices_from_bytes(path.read_bytes(), str(path)) if path.is_file() else None
    plan = Plan(policy, currencies=currencies, prices=prices, netting=netting, **tables)
    bank_files = {f"{PAIN_FOLDER}/{path.name}" for path in (folder / PAIN_FOLDER).glob("*.xml")}
    return ExportedPlan(folder, plan, stated, sorted((present | bank_files) - intact), missing)


def _read_terms(folder: Path) -> Netting:
    path = folder / TERMS_FILE
    try:
        return Netting.model_validate_json(path.read_bytes())
    except ValidationError as error:
        key, cause = faults_of(error)[0]
        raise InputError(f"{path}: {key or 'its content'!r}: {cause}.") from None


def _read_table(
    path: Path, columns: Sequence[str], decimals: Mapping[str, int], options: ReadOptions
) -> pd.DataFrame:
    table = read_plan_table(
        path,
        decimals,
        options,
        names=[column for column in columns if column in _NAMES],
        amounts=[column.removesuffix(MINOR) for column in columns if column.endswith(MINOR)],
        dated="period" in columns,
    )
    return table.assign(cash_value=math.nan) if "cash_value" in columns else table


def _check_days(table: pd.DataFrame, days: pd.DatetimeIndex, path: Path) -> None:
    period = table["period"].to_numpy()
    forbid(
        table["date"].to_numpy() != days[period - 1].to_numpy(),
        lambda at: (
            f"{path}, row {table['row'].iloc[at]}: "
            f"the date is not {days[period[at] - 1]:%Y-%m-%d}, the day of period {period[at]}."
        ),
    )
