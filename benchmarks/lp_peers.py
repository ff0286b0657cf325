"""The plain schedule as a linear program, and the generic solvers that take it."""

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


def cumulative_form(problem):
    """Cumulative payments as the only variables. Every peer is slower on the paper's form."""
    network, periods = problem.network, problem.periods
    money, (debts, claims) = network.amount.mean(), map(sparse.csr_matrix, sums_by_party(network))
    now, before = (sparse.eye(periods, k=lag, format="csr") for lag in (0, -1))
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


def run_highs(program, cap, solver):
    """Return the seconds taken, and the cumulative payments unless the cap was reached."""
    model, rows = highspy.HighsLp(), program.rows
    model.num_row_, model.num_col_ = rows.shape
    model.offset_, model.col_cost_ = program.offset, program.cost
    model.col_lower_, model.col_upper_ = np.zeros_like(program.upper), program.upper
    model.row_lower_, model.row_upper_ = program.low, program.high
    matrix = model.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = rows.indptr, rows.indices, rows.data
    highs = highspy.Highs()
    options = {"output_flag": False, "solver": solver, "time_limit": cap}
    options |= {"primal_feasibility_tolerance": GAP, "dual_feasibility_tolerance": GAP}
    if solver == "hipdlp":
        options["kkt_tolerance"] = GAP
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SystemExit(f"HiGHS does not take {name} = {value}.")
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
