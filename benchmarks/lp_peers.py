"""The plain schedule as a linear program, in two forms, and the generic solvers that take it."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from ortools.pdlp import solve_log_pb2, solvers_pb2
from ortools.pdlp.python import pdlp
from scipy import sparse

from benchmarks.common import timed
from optim.model.incidence import sums_by_party
from optim.parallel import thread_count

GAP = 1e-4


@dataclass
class Program:
    """Minimise offset + cost @ x, with low <= rows @ x <= high and 0 <= x <= upper.

    Amounts are scaled to a mean of 1. `paid` turns a solution into cumulative minor units.
    """

    offset: float
    cost: np.ndarray
    rows: sparse.csc_matrix
    low: np.ndarray
    high: np.ndarray
    upper: np.ndarray
    paid: Callable[[np.ndarray], np.ndarray]


def paper_form(problem):
    """The paper's sparse form: payments, liabilities and cash, tied by the dynamics."""
    network, periods = problem.network, problem.periods
    money, (debts, claims, now, before) = network.amount.mean(), _pieces(problem)
    edges, entities = sparse.eye(network.edge_count), sparse.eye(network.entity_count)
    blocks = [
        [(now, edges), (now - before, edges), None],
        [(now, debts - claims), None, (now - before, entities)],
        [(now, debts), None, (-before, entities)],
    ]
    rows = [[pair and sparse.kron(*pair, "csr") for pair in line] for line in blocks]
    first = np.arange(periods) == 0
    owed, cash = np.kron(first, network.amount / money), np.kron(first, network.cash / money)
    cost = np.concatenate([0 * owed, np.tile(network.weight, periods), 0 * cash])
    return Program(
        offset=network.weight @ network.amount / money,
        cost=cost,
        rows=sparse.bmat(rows, "csc"),
        low=np.concatenate([owed, cash, np.full_like(cash, -np.inf)]),
        high=np.concatenate([owed, cash, cash]),
        upper=np.full_like(cost, np.inf),
        paid=lambda x: money * x[: len(owed)].reshape(periods, -1).cumsum(0),
    )


def cumulative_form(problem):
    """The smaller form that our solver uses, with cumulative payments as the only variables."""
    network, periods = problem.network, problem.periods
    money, (debts, claims, now, before) = network.amount.mean(), _pieces(problem)
    cash = sparse.kron(now, debts, "csr") - sparse.kron(before, claims, "csr")
    never_back = sparse.kron((before - now)[1:], sparse.eye(network.edge_count), "csr")
    high = np.append(np.tile(network.cash / money, periods), np.zeros(never_back.shape[0]))
    return Program(
        offset=(periods + 1) * (network.weight @ network.amount) / money,
        cost=-np.tile(network.weight, periods),
        rows=sparse.vstack([cash, never_back], "csc"),
        low=np.full_like(high, -np.inf),
        high=high,
        upper=np.tile(network.amount / money, periods),
        paid=lambda x: money * x.reshape(periods, -1),
    )


def _pieces(problem):
    """Sums by debtor and by creditor, and the choice of a period and of the one before it."""
    sums = map(sparse.csr_matrix, sums_by_party(problem.network))
    return *sums, *(sparse.eye(problem.periods, k=lag, format="csr") for lag in (0, -1))


def run_highs(program, cap):
    """Return the seconds taken, and the cumulative payments unless the cap was reached."""
    model, rows = highspy.HighsLp(), program.rows
    model.num_row_, model.num_col_ = rows.shape
    model.offset_, model.col_cost_ = program.offset, program.cost
    model.col_lower_, model.col_upper_ = np.zeros_like(program.upper), program.upper
    model.row_lower_, model.row_upper_ = program.low, program.high
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    highs = highspy.Highs()
    options = {"output_flag": False, "solver": "simplex", "time_limit": cap}
    options |= {"primal_feasibility_tolerance": GAP, "dual_feasibility_tolerance": GAP}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    _, seconds = timed(highs.run)
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds, program.paid(np.array(highs.getSolution().col_value)) if solved else None


def run_pdlp(program, cap):
    model = pdlp.QuadraticProgram()
    model.objective_offset, model.objective_vector = program.offset, program.cost
    model.constraint_matrix = program.rows
    model.constraint_lower_bounds = program.low
    model.constraint_upper_bounds = program.high
    model.variable_lower_bounds = np.zeros_like(program.upper)
    model.variable_upper_bounds = program.upper
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=thread_count())
    options.termination_criteria.time_sec_limit = cap
    tolerance = options.termination_criteria.simple_optimality_criteria
    tolerance.eps_optimal_absolute = tolerance.eps_optimal_relative = GAP
    result, seconds = timed(lambda: pdlp.primal_dual_hybrid_gradient(model, options))
    solved = result.solve_log.termination_reason == solve_log_pb2.TERMINATION_REASON_OPTIMAL
    return seconds, program.paid(result.primal_solution) if solved else None
