"""Each currency's network in GraphML, for Gephi, yEd or NetworkX.

Rows are streamed: building a NetworkX graph of a million edges first would take gigabytes.
"""

from collections.abc import Iterator
from html import escape
from pathlib import Path

import pandas as pd

from graphops.files.write.escaping import file_stems, xml_characters
from graphops.files.write.plan_tables import MINOR, amount_columns
from graphops.money import format_minor
from graphops.verify import VerifiedPlan

GRAPHML_FOLDER = "graphml"

_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
)


def write_graphml(verified: VerifiedPlan, folder: Path) -> None:
    plan = verified.plan
    stems = file_stems(plan.currencies)
    (folder / GRAPHML_FOLDER).mkdir()
    for currency, summary in plan.currencies.items():
        is_code = len(currency) == 3 and currency.isascii() and currency.isalpha()
        name = currency if is_code and currency.isupper() else stems[currency]
        parties = plan.positions[plan.positions["currency"] == currency]
        invoices = plan.statement[plan.statement["currency"] == currency]
        if plan.converts:
            # A party's position is in the currency in which it settles, so the nodes have none.
            names = pd.concat([invoices["debtor"], invoices["creditor"]]).drop_duplicates()
            parties = names.sort_values().to_frame("entity")
        pairs = invoices.groupby(["debtor", "creditor"])[amount_columns(invoices)].sum()
        with (folder / GRAPHML_FOLDER / f"{name}.graphml").open("w", encoding="utf-8") as file:
            file.writelines(_lines(currency, summary.decimals, parties, pairs))


def _lines(
    currency: str, decimals: int, parties: pd.DataFrame, pairs: pd.DataFrame
) -> Iterator[str]:
    def amounts(names: list[str], values: list[int]) -> str:
        return "".join(
            _data(name.removesuffix(MINOR), format_minor(value, decimals)) + _data(name, value)
            for name, value in zip(names, values, strict=True)
        )

    of_party, of_pair = amount_columns(parties), amount_columns(pairs)
    yield _START
    yield _key("currency", "graph", "string") + _key("label", "node", "string")
    for owner, names in (("node", of_party), ("edge", of_pair)):
        for name in names:
            yield _key(name.removesuffix(MINOR), owner, "double") + _key(name, owner, "long")
    yield f'<graph edgedefault="directed">{_data("currency", _text(currency))}\n'
    node = {name: f"n{number}" for number, name in enumerate(parties["entity"])}
    for name, values in zip(node, parties[of_party].to_numpy().tolist(), strict=True):
        label = _data("label", _text(name))
        yield f'<node id="{node[name]}">{label}{amounts(of_party, values)}</node>\n'
    for (debtor, creditor), values in zip(pairs.index, pairs.to_numpy().tolist(), strict=True):
        ends = f'source="{node[debtor]}" target="{node[creditor]}"'
        yield f"<edge {ends}>{amounts(of_pair, values)}</edge>\n"
    yield "</graph>\n</graphml>\n"


def _key(name: str, owner: str, kind: str) -> str:
    return f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'


def _data(key: str, content: str | int) -> str:
    return f'<data key="{key}">{content}</data>'


def _text(text: str) -> str:
    return escape(xml_characters(text), quote=False).replace("\r", "&#13;").replace("\n", "&#10;")
