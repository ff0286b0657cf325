"""HiGHS and Clarabel on the matrices that CVXPY compiles.

`Problem.solve` can neither be interrupted nor tell a lower bound, so the solvers are run here.
Each function leaves the solution in the program's variables and returns the bound.
"""

import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import highspy
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from graphops.arrays import Floats
from graphops.errors import InputError
from optim.model.problem import NoScheduleError, NumericalError
from optim.native.background import run_in_background
from optim.native.highs import run_highs
from optim.options import SolveOptions

_Data = dict[str, Any]

_DUAL_TOLERANCE = 1e-7
_CONIC_TOLERANCE = 1e-10
# On larger programs the interior-point method, with crossover to a vertex, is steadier.
_MOST_SIMPLEX_COLUMNS = 20_000
_HAS_POINT = ("kOptimal", "kInterrupt")
_HAS_NONE = ("kInfeasible", "kUnboundedOrInfeasible")
_NO_SCHEDULE = "No schedule meets the rules."
_UNBOUNDED = "The cost has no minimum: a term's own variable needs a bound."


def solve_linear(program: cp.Problem, options: SolveOptions) -> float:
    data, chain, inverse = program.get_problem_data(cp.HIGHS)
    unit = _typical(data["c"])
    cost, lower, upper = data["c"] / unit, data["lower_bounds"], data["upper_bounds"]
    report = partial(options.progress, "schedule", None)
    highs = run_in_background(partial(_run_highs, data, cost), report, options.deadline)
    status = highs.getModelStatus().name
    if status in _HAS_NONE:
        raise NoScheduleError(_NO_SCHEDULE)
    if status == "kUnbounded":
        raise InputError(_UNBOUNDED)
    if status not in _HAS_POINT:
        raise NumericalError(
            f"HiGHS failed ({status}). Amounts or weights of very different sizes can cause this."
        )
    found = highs.getSolution()
    point = np.clip(_or_zeros(found.col_value, len(cost)), lower, upper)
    duals = -_or_zeros(found.row_dual, len(data["b"]))
    duals[data["dims"].zero :] = np.maximum(duals[data["dims"].zero :], 0)
    result = {
        "model_status": "kOptimal",
        "run_time": 0.0,
        "info": highs.getInfo(),
        "solution": SimpleNamespace(col_value=point, row_dual=-unit * duals),
    }
    program.unpack_results(result, chain, inverse)

    # The Lagrangian's minimum over the variables' bounds is a bound for any duals at all.
    reduced = cost + data["A"].T @ duals
    best = np.where(reduced > 0, lower, upper)
    best = np.where(np.isinf(best) & (np.abs(reduced) <= _DUAL_TOLERANCE), point, best)
    return float(unit * (reduced @ best - data["b"] @ duals) + inverse[-1]["offset"])


def solve_conic(program: cp.Problem, options: SolveOptions) -> float:
    data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts={})
    size = len(data["c"])
    squares = data.get("P", sparse.csc_array((size, size)))
    unit = _typical(np.r_[data["c"], squares.diagonal()])
    cost, squares = data["c"] / unit, squares / unit
    report = partial(options.progress, "schedule", None)
    found = run_in_background(partial(_run_clarabel, data, squares, cost), report, options.deadline)
    status = str(found.status)
    if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
        raise NoScheduleError(_NO_SCHEDULE)
    if status in ("DualInfeasible", "AlmostDualInfeasible"):
        raise InputError(_UNBOUNDED)
    point, duals = np.nan_to_num(found.x), np.nan_to_num(found.z)
    result = SimpleNamespace(
        status="Solved", x=point, z=unit * duals, obj_val=0.0, solve_time=0.0, iterations=0
    )
    program.unpack_results(result, chain, inverse)
    if not found.r_dual <= _DUAL_TOLERANCE:
        return -math.inf

    # The dual objective, less an allowance for the residual of the dual constraints.
    gradient = squares @ point
    residual = np.abs(gradient + cost + data["A"].T @ duals)
    bound = -data["b"] @ duals - point @ gradient / 2 - residual @ (np.abs(point) + 1)
    return float(unit * bound + inverse[-1]["offset"])


def _run_highs(data: _Data, cost: Floats, stopped: Callable[[], bool]) -> highspy.Highs:
    is_equality = np.arange(len(data["b"])) < data["dims"].zero
    rows = np.where(is_equality, data["b"], -np.inf), data["b"]
    columns = data["lower_bounds"], data["upper_bounds"]
    for method in ("ipx", "simplex") if len(cost) > _MOST_SIMPLEX_COLUMNS else ("simplex",):
        highs = run_highs(cost, data["A"], rows, columns, stopped, solver=method)
        if highs.getModelStatus().name in (*_HAS_POINT, *_HAS_NONE):
            break
    return highs


def _run_clarabel(data: _Data, squares: Any, cost: Floats, stopped: Callable[[], bool]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "faer"
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _CONIC_TOLERANCE
    cones = dims_to_solver_cones(data["dims"])
    solver = clarabel.DefaultSolver(
        sparse.triu(squares, format="csc"), cost, data["A"], data["b"], cones, settings
    )
    solver.set_termination_callback(lambda info: stopped())
    return solver.solve()


def _typical(coefficients: Floats) -> float:
    """The size by which to divide the objective, so that tolerances mean the same at any scale."""
    sizes = np.abs(coefficients[coefficients != 0])
    return float(sizes.mean()) if len(sizes) else 1.0


def _or_zeros(values: list[float], size: int) -> Floats:
    """The solver's values, or zeros if it was stopped before it had any."""
    return np.nan_to_num(values) if len(values) == size else np.zeros(size)
