"""How a broken rule is reported."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from graphops.errors import VerificationError


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise VerificationError(f"The plan does not hold. {fault}")


def forbid(faulty: ArrayLike, fault: Callable[[int], str]) -> None:
    """Fail at the first true flag, with the words that `fault` has for its position."""
    flags = np.asarray(faulty, dtype=bool)
    if flags.any():
        require(False, fault(int(flags.argmax())))
