"""A book in the web app whose centre has dollars to buy."""

from decimal import Decimal

from graphops.netting_terms import Netting, Rates
from graphops.policy import Policy
from tests.support import books
from tests.support.web import BIRCH, DAY, IBANS

DEALS = b"id,date,buy_currency,buy_amount,sell_currency,sell_amount\n"


def plan_with_dollars(portal):
    rates = Rates(per_base={"EUR": Decimal(1), "USD": Decimal("1.25")})
    terms = Netting(rates=rates, home_currency={BIRCH: "USD"})
    policy = Policy(periods=1, start_date=DAY, settlement={"mode": "centre"})
    rows = ((*account, "COBADEFFXXX", "Köln", "DE") for account in IBANS.items())
    portal.write("accounts.csv", ("entity", "iban", "bic", "town", "country"), *rows)
    return books.run_book(portal.store, portal.book, policy, terms=terms)
