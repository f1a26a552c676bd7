"""Newton optimization across a network with no central server.

This package runs the `dnewton` binary that comes with it, and reads its results.
"""

from ._api import fit, run
from ._compare import compare
from ._errors import ConvergenceError, Error, InputError, NodeError
from ._estimate import Estimate, estimate
from ._minimize import minimize
from ._plan import Plan
from ._result import Result

__all__ = [
    "ConvergenceError",
    "Error",
    "Estimate",
    "InputError",
    "NodeError",
    "Plan",
    "Result",
    "compare",
    "estimate",
    "fit",
    "minimize",
    "run",
]
