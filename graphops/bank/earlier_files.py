"""The bank files that a folder already holds. Graph schema 1 kept a run's accounts nowhere else."""

from contextlib import suppress
from pathlib import Path

from graphops.bank.transfers import Transfer
from graphops.bank.xml_records import Record, xml_records
from graphops.errors import InputError

# A transfer's batch id, and then the number, BIC and country of the payer and of the payee.
Routing = tuple[str, ...]


def routing_of(transfer: Transfer, batch_id: str) -> Routing:
    sides = (
        (each.iban or each.number, each.bic, each.country)
        for each in (transfer.payer, transfer.payee)
    )
    return (batch_id, *(text for side in sides for text in side))


def earlier_routings(folder: Path) -> dict[str, Routing]:
    """How the files in the folder route each end-to-end id. Unreadable ones say nothing."""
    routings: dict[str, Routing] = {}
    for path in sorted(folder.glob("*.xml")):
        with suppress(InputError, OSError, ValueError):
            for record in xml_records(path.read_bytes(), {"PmtInf", "CdtTrfTxInf"}, str(path)):
                batch = record.parent
                routing = (batch.text("PmtInfId"), *_side(batch, "Dbtr"), *_side(record, "Cdtr"))
                routings[record.text("PmtId/EndToEndId")] = routing
    return routings


def _side(record: Record, role: str) -> tuple[str, str, str]:
    return (
        record.text(f"{role}Acct/Id/IBAN", f"{role}Acct/Id/Othr/Id"),
        record.text(f"{role}Agt/FinInstnId/BICFI", f"{role}Agt/FinInstnId/BIC"),
        record.text(f"{role}/PstlAdr/Ctry"),
    )
