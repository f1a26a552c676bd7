"""The ways in which a run can fail."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result


class Error(Exception):
    """`result` is what the run left, if it began."""

    def __init__(self, message: str, result: "Result | None" = None) -> None:
        super().__init__(message)
        self.message = message
        self.result = result


class InputError(Error, ValueError):
    """The scenario, the model or a table is wrong."""


class NodeError(Error):
    """A node, its function or a link failed."""


class ConvergenceError(Error):
    """The run ended without a solution. With `by`, `result.estimates` has the groups that do have one."""
