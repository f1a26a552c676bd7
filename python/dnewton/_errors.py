"""The ways in which a run can fail."""

from typing import Any


class Error(Exception):
    """`result` is the `Result` that the run left, or None if it never began."""

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.message = message
        self.result: Any = result


class InputError(Error, ValueError):
    """The scenario, the model or a table is wrong."""


class NodeError(Error):
    """A node, its function or a link failed."""


class ConvergenceError(Error):
    """The run ended without a solution. With `by`, `result.estimates` has the groups that do have one."""
