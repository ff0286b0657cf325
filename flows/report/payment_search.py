"""The payments, packed for the report's script to search."""

import base64
import gzip
import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flows.report.currency_view import CurrencyView

MAX_PAYMENTS = 200_000
_ALWAYS_LISTED = 1000
_QUICK_COMPRESSION = 4


@dataclass(frozen=True)
class Packed:
    """The `listed` rows. `data` is gzipped JSON in Base64, with a list for each column."""

    listed: int
    data: str


def packed_schedule(view: CurrencyView, all_payments: int) -> Packed:
    """Pack the currency's payments: only the largest, if the plan has over `MAX_PAYMENTS`."""
    payments = view.payments
    share = max(MAX_PAYMENTS * len(payments) // max(all_payments, 1), _ALWAYS_LISTED)
    if len(payments) > share:
        payments = payments.loc[payments["amount_minor"].nlargest(share).index.sort_values()]
    payments = payments.sort_values(["period", "debtor", "creditor"])
    parties, ends = np.unique(payments[["debtor", "creditor"]].to_numpy(), return_inverse=True)
    debtor, creditor = ends.reshape(-1, 2).T
    columns = {
        "decimals": view.summary.decimals,
        "names": view.names(parties),
        "period": payments["period"].tolist(),
        # Sorted debtors differ by little, which packs well.
        "debtorStep": np.diff(debtor, prepend=0).tolist(),
        "creditor": creditor.tolist(),
        # As text, because JavaScript reads JSON numbers as floats.
        "amounts": " ".join(map(str, payments["amount_minor"].tolist())),
    }
    return packed(len(payments), columns)


def packed(rows: int, columns: Mapping[str, object]) -> Packed:
    text = json.dumps(columns, separators=(",", ":"), ensure_ascii=False)
    zipped = gzip.compress(text.encode(), _QUICK_COMPRESSION, mtime=0)
    return Packed(rows, base64.b64encode(zipped).decode())
