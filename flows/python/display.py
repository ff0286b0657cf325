"""How outcomes print in Python: in the words that their command prints.

The outcomes are plain data, below the modules that word them. So this front end, and not each
class, says how they print.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from flows.outcomes import books, closing, controls, decisions, payments
from flows.report.notebook import Drawing, cell_html, comparison_drawing
from flows.text import decisions as decision_texts
from flows.text import payments as payment_texts
from flows.text.books import audit_text, load_text
from flows.text.closing import dealt_text, position_text
from flows.text.controls import controls_text, disabled_text, invitation_text
from flows.text.front_ends import PYTHON
from flows.text.ranking import ranking_text
from flows.text.requests import answer_text, request_text
from flows.text.runs import comparison_text, export_text, pruning_text, run_text
from flows.text.stress import stress_text
from graphops.ranking import Ranking
from graphops.shocks import StressTest

TEXTS: dict[type, Callable[[Any], str]] = {
    books.Loaded: partial(load_text, front_end=PYTHON),
    books.Audited: audit_text,
    books.RunDetails: run_text,
    books.Comparison: comparison_text,
    books.Exported: export_text,
    books.Pruned: pruning_text,
    payments.Released: partial(payment_texts.release_text, front_end=PYTHON),
    payments.Cancelled: partial(payment_texts.cancellation_text, front_end=PYTHON),
    payments.Reconciled: partial(payment_texts.reconciliation_text, front_end=PYTHON),
    payments.InboxRead: partial(payment_texts.inbox_text, front_end=PYTHON),
    payments.Confirmed: partial(payment_texts.confirmation_text, front_end=PYTHON),
    payments.Reversed: partial(payment_texts.reversal_text, front_end=PYTHON),
    closing.Dealt: partial(dealt_text, front_end=PYTHON),
    closing.DealPosition: position_text,
    decisions.Resolved: partial(decision_texts.resolution_text, front_end=PYTHON),
    decisions.WrittenOff: partial(decision_texts.write_off_text, front_end=PYTHON),
    decisions.Held: partial(decision_texts.hold_text, front_end=PYTHON),
    decisions.Disputed: decision_texts.dispute_text,
    controls.Invited: invitation_text,
    controls.Disabled: disabled_text,
    controls.Controlled: partial(controls_text, front_end=PYTHON),
    controls.ShownRequest: request_text,
    controls.Answered: partial(answer_text, front_end=PYTHON),
    StressTest: stress_text,
    Ranking: ranking_text,
}
_DRAWINGS: dict[type, Callable[[Any], Drawing]] = {books.Comparison: comparison_drawing}


def print_outcomes_in_words() -> None:
    """Give each outcome its text for a terminal, and its cell for a notebook."""
    for outcome_type in TEXTS:
        for method, function in (("__repr__", _text), ("_repr_html_", _html)):
            setattr(outcome_type, method, function)


def _text(outcome: object) -> str:
    return TEXTS[type(outcome)](outcome)


def _html(outcome: object) -> str:
    draw = _DRAWINGS.get(type(outcome))
    return cell_html(_text(outcome), draw(outcome) if draw else None)
