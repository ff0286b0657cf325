"""The facts of the interface that `tests/release/interface.py` does not look for."""

import json
from pathlib import Path

from tests.release.commands import clearing, csv_rows, prefect_api, serving
from tests.release.schema_2.treasury import ACCOUNTS, NET_FILES, ROUND_DAY, STORED

_NET_TABLES = ("transfers.csv", "fx.csv", "waiting.csv", "journal.csv", "positions.csv")
_SERVED = ("centre", "all")


def solve_with_rates(folder):
    netting = ("--policy", "centre.toml", "--rates", "rates.csv", "--parties", "parties.csv")
    options = ("--start-date", ROUND_DAY, "--no-report", *ACCOUNTS)
    clearing("solve", *NET_FILES, *netting, *options, "--out", folder)


def netting_facts(folder):
    """The files, columns and keys of a plan under net settlement."""
    solve_with_rates(folder)
    for name in _NET_TABLES:
        header = (folder / name).read_text("utf-8-sig").splitlines()[0]
        for number, column in enumerate(header.split(","), 1):
            yield f"netting {name} column {number} is {column}"
    for name in ("summary.json", "netting.json"):
        keys = json.loads((folder / name).read_text("utf-8"))
        yield from (f"netting {name} has {key}" for key in keys)


def listing_facts():
    """The columns of the list of exceptions. It needs the backup's books."""
    listing = Path("listing.csv")
    listing.write_text(clearing("exceptions", "--book", "doubts", "--format", "csv"), "utf-8")
    for number, column in enumerate(csv_rows(listing)[0], 1):
        yield f"listing of exceptions column {number} is {column}"


def deployment_facts():
    """What `clearing serve` registers for a book, and the parameters that each takes and needs."""
    with serving(Path("serve.log")), prefect_api() as prefect:
        flows = {flow["id"]: flow["name"] for flow in prefect.post("/flows/filter").json()}
        named = {"deployments": {"name": {"any_": _SERVED}}}
        deployments = prefect.post("/deployments/filter", json=named).json()
    for deployment in deployments:
        name = f"deployment {flows[deployment['flow_id']]}/{deployment['name']}"
        form = deployment["parameter_openapi_schema"]
        required = set(form.get("required", ())) - set(deployment["parameters"])
        for parameter, field in form["properties"].items():
            yield f"{name} takes {parameter}"
            if "type" in field:
                yield f"{name} takes {parameter} as {field['type']}"
            yield from (f"{name} {parameter} may be {choice}" for choice in field.get("enum", ()))
        yield f"{name} requires {', '.join(sorted(required)) or 'nothing'}"


def missing(kind, facts):
    """The released facts of that kind which are not among `facts`."""
    lines = (STORED / "interface.txt").read_text("utf-8").splitlines()
    released = {line for line in lines if line.startswith(kind)}
    assert released
    return sorted(released - set(facts))
