"""The invoices and how each is settled, packed for the report's script to search."""

import numpy as np

from flows.report.payment_search import Packed, packed
from graphops.arrays import positions_in
from graphops.instalments import instalments
from graphops.verify import VerifiedPlan

MAX_INVOICES = 20_000


def packed_invoices(verified: VerifiedPlan) -> Packed:
    """Only the largest, by their amounts in major units, if there are over `MAX_INVOICES`."""
    plan, listed = verified.plan, verified.ledger.liabilities
    places = plan.statement["currency"].map(plan.decimals).to_numpy(float)
    sizes = plan.statement["amount_minor"].to_numpy(float) / 10**places
    chosen = np.sort(np.argsort(-sizes, kind="stable")[:MAX_INVOICES])
    invoices = plan.statement.iloc[chosen]
    terms = listed.iloc[positions_in(listed["id"], invoices["id"])]
    parts = instalments(plan)
    parts = parts[parts["invoice"].isin(chosen)]
    periods = plan.payments["period"].to_numpy()[parts["payment"].to_numpy()]
    parties, ends = np.unique(invoices[["debtor", "creditor"]].to_numpy(), return_inverse=True)
    columns = {
        "decimals": dict(plan.decimals),
        "names": parties.tolist(),
        "ends": ends.ravel().tolist(),
        "currency": invoices["currency"].tolist(),
        "number": terms["number"].tolist(),
        "debtorNumber": terms["debtor_number"].fillna("").tolist(),
        "isHeld": terms["hold"].astype(int).tolist(),
        # As text, because JavaScript reads JSON numbers as floats.
        "setOff": list(map(str, invoices["set_off_minor"].tolist())),
        "remaining": list(map(str, invoices["remaining_minor"].tolist())),
        "paidRow": np.searchsorted(chosen, parts["invoice"].to_numpy()).tolist(),
        "paidPeriod": periods.tolist(),
        "paid": list(map(str, parts["amount_minor"].tolist())),
    }
    return packed(len(invoices), columns)
