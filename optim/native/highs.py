"""The one place that calls HiGHS, for linear and integer programs alike."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from graphops.arrays import Flags, Floats


def run_highs(
    cost: Floats,
    matrix: Any,
    rows: tuple[Floats, Floats],
    columns: tuple[Floats, Floats],
    should_stop: Callable[[], bool],
    integer: bool | Flags = False,
    start: Floats | None = None,
    **settings: float | str,
) -> highspy.Highs:
    """Minimise `cost @ x`, with lower and upper bounds on `matrix @ x` and on `x`.

    It blocks, so call it in the background. highspy's own `startSolve` takes locks that all
    instances share, and fails when two threads solve at once.
    """
    program, matrix = highspy.HighsLp(), matrix.tocsc()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_ = cost
    program.row_lower_, program.row_upper_ = rows
    program.col_lower_, program.col_upper_ = columns
    program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
    program.a_matrix_.value_ = matrix.data
    if np.any(integer):
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        program.integrality_ = [
            kinds[each] for each in np.broadcast_to(integer, len(cost)).tolist()
        ]
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **settings}.items():
        highs.setOptionValue(name, value)
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(should_stop()))
    highs.passModel(program)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.run()
    return highs
