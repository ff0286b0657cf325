"""The terms in force for one plan: the ledger's rates and choices, checked against the policy."""

from itertools import compress

import pandas as pd

from graphops.arrays import positions_in
from graphops.combinations import BY_CURRENCY, require_compatible
from graphops.errors import InputError
from graphops.ledger import Ledger
from graphops.money import NO_CURRENCY, format_money, usual_decimals
from graphops.netting_terms import Netting
from graphops.policy import Policy


def terms_in_force(ledger: Ledger, policy: Policy) -> Netting | None:
    """The ledger's terms as they apply under this policy, or None under `pairs`."""
    settlement, given = policy.settlement, ledger.netting
    if settlement.mode != "centre":
        _require_nothing_at_centre(ledger)
    if settlement.mode == "pairs":
        return None
    owed = ledger.liabilities
    named = [settlement.centre, *given.rules, *given.home_currency]
    has_invoices = positions_in(pd.concat([owed["debtor"], owed["creditor"]]), named) >= 0
    parties = set(compress(named, has_invoices))
    if settlement.mode == "centre" and settlement.centre in parties:
        raise InputError(
            f"policy: settlement.centre: {settlement.centre!r} has invoices. The centre keeps "
            "an account of its own: give it a name that no party has."
        )
    rules = {party: rule for party, rule in sorted(given.rules.items()) if party in parties}
    held = ledger.cash.loc[ledger.cash["at_centre_minor"] != 0, "currency"].tolist()
    if given.rates is None:
        if settlement.base_currency and set(ledger.currencies) - {settlement.base_currency}:
            raise InputError(
                f"Settling in the base currency {settlement.base_currency} needs rates.",
                "rates-needed",
            )
        outsiders = {party: rule for party, rule in rules.items() if rule != "by-currency"}
        return Netting(rules=outsiders, decimals=_decimals(ledger, [*ledger.currencies, *held]))
    if NO_CURRENCY in ledger.currencies:
        raise InputError("Rates are given, but some invoices have no currency.", "currency-needed")
    rates = given.rates.with_base(settlement.base_currency)
    homes = {
        party: code
        for party, code in sorted(given.home_currency.items())
        if party in parties and party not in rules and settlement.mode == "centre"
    }
    if party := next((party for party, rule in rules.items() if rule == "by-currency"), ""):
        require_compatible(policy, BY_CURRENCY, party=repr(party))
    first_with = {code: party for party, code in reversed(homes.items())}
    needed = {code: f"the home currency of {party!r}" for code, party in first_with.items()}
    needed |= dict.fromkeys(ledger.currencies, "invoiced")
    rates.require(dict.fromkeys(held, "held at the centre") | needed)
    decimals = _decimals(ledger, [*needed, *held, rates.base])
    return Netting(rates=rates, home_currency=homes, rules=rules, decimals=decimals)


def _decimals(ledger: Ledger, currencies: list[str]) -> dict[str, int]:
    """The ledger's decimals, or for a currency that it lacks those of ISO 4217."""
    return {code: ledger.decimals.get(code, usual_decimals(code)) for code in sorted(currencies)}


def _require_nothing_at_centre(ledger: Ledger) -> None:
    for row in ledger.cash[ledger.cash["at_centre_minor"] != 0].head(1).to_dict("records"):
        amount = format_money(row["at_centre_minor"], row["currency"], ledger.decimals)
        raise InputError(
            f"{row['entity']!r} has a balance of {amount} with the centre, from a cycle that did "
            "not finish. Plan with the settlement centre until that is settled."
        )
