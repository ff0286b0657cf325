"""The flags that every planning command shares."""

import datetime as dt
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from graphops.files.policy_file import read_policy
from graphops.policy import Compression, Objective, Policy, Solver, parse_policy


@Parameter(name="*", group="Policy")
@dataclass(frozen=True, kw_only=True)
class PolicyFlags:
    file: Annotated[Path | None, Parameter(name="--policy")] = None
    "A TOML policy. The other flags override it."
    periods: int | None = None
    "Payment periods (10)."
    compression: Compression | None = None
    "How cycles are cancelled (optimal)."
    objective: Objective | None = None
    "What the schedule minimises (liability)."
    solver: Solver | None = None
    "The scheduling method (auto)."
    gap: float | None = None
    "Stop once proven this close to the optimum (1e-4)."
    time_limit: float | None = None
    "Seconds after which the best plan so far is taken."
    start_date: dt.date | None = None
    "The first day of payments, as YYYY-MM-DD (the next business day)."

    def policy(self, default: Policy | None = None) -> Policy:
        """The policy of the file, or else `default`, with the flags laid over it."""
        base = read_policy(self.file) if self.file else default or Policy()
        flags = {name: value for name, value in asdict(self).items() if value is not None}
        flags.pop("file", None)
        return parse_policy(base.model_dump() | flags, "flags")


NO_POLICY_FLAGS = PolicyFlags()
