"""Planning on a user's word. It runs in a process of its own, so that it slows no page."""

import datetime as dt
import json
import pickle
import subprocess
import sys
import threading
from dataclasses import dataclass, field, replace

from flows.servers.prefect import use_prefect
from flows.service.caller import Caller
from flows.service.job import Job, book_policy, job_on_demand, night_on_demand
from flows.settings import Settings
from flows.text.web import WEB
from graphops.errors import ClearingError
from graphops.store import latest_run

_REPORT = "planning: "


@dataclass
class Planning:
    """One run. It has an `outcome` or an `error` once it has ended."""

    by: str
    started: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC))
    stage: str = "starting"
    outcome: str = ""
    error: str = ""

    @property
    def is_running(self) -> bool:
        return not (self.outcome or self.error)


class Planner:
    """Each book's last run that was started from a page."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self.runs: dict[str, Planning] = {}

    def start(self, caller: Caller, *, reads_files: bool) -> bool:
        """Returns False if the user's book is being planned already."""
        job = _job_for(caller)
        with self._lock:
            if job.book in self.runs and self.runs[job.book].is_running:
                return False
            planning = self.runs[job.book] = Planning(job.by)
        order = pickle.dumps((self._settings, job, reads_files))
        threading.Thread(target=_follow, args=(planning, order), daemon=True).start()
        return True


def _job_for(caller: Caller) -> Job:
    """Under the configured policy or, with none, that of the last plan."""
    section, last = caller.settings.book(caller.book), latest_run(caller.store, caller.book)
    policy = book_policy(section)
    if last and not section.policy:
        policy = last.policy.model_copy(update={"start_date": None})
    job = job_on_demand(caller.settings, caller.book, policy, None, by=caller.name)
    return replace(job, login=caller.login)


def _follow(planning: Planning, order: bytes) -> None:
    command = [sys.executable, "-P", "-m", __name__]
    try:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            assert child.stdin
            assert child.stdout
            child.stdin.write(order)
            child.stdin.close()
            for line in child.stdout:
                if line.startswith(_REPORT.encode()):
                    vars(planning).update(json.loads(line[len(_REPORT) :]))
    finally:
        if planning.is_running:
            planning.error = "The run ended before its time. The cause is in the server's log."


def _report(**news: str) -> None:
    print(f"\n{_REPORT}{json.dumps(news)}", flush=True)


def _plan(settings: Settings, job: Job, reads_files: bool) -> None:
    try:
        if reads_files:
            night = night_on_demand(settings, job.book, job.policy, job.business_date, by=job.by)
            job = replace(night, login=job.login)
        with use_prefect(settings, "flows.deployments.in_process"):
            from flows.deployments.in_process import run_here

            result = run_here(job, settings, lambda stage, _: _report(stage=stage), WEB)
    except ClearingError as error:
        _report(error=WEB.error(error))
    else:
        _report(outcome="The plan is ready." if result else "Nothing is open, so no plan was made.")


if __name__ == "__main__":
    _plan(*pickle.load(sys.stdin.buffer))
