import datetime as dt

from flows.api import solve
from flows.example import SHORT_OF_CASH, write_example


def test_planning_beats_paying_pro_rata_by_a_tenth_in_the_largest_currency(tmp_path):
    files = write_example(tmp_path, dt.date(2030, 1, 4))
    plan = solve(files.liabilities, files.cash, {"periods": 5, "start_date": "2030-01-07"})
    largest = max(plan.currencies.values(), key=lambda summary: summary.gross_minor)
    assert sum(largest.liability_by_period_minor) <= 0.9 * sum(largest.baseline_by_period_minor)
    assert set(plan.positions.query("unpaid_minor > 0")["entity"]) == {SHORT_OF_CASH}
