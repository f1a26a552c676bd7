"""`fit` and `run`: from arguments to a scenario, and from its run to a result."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _binary
from ._errors import InputError
from ._files import FilePath, Frame
from ._result import Result
from ._scenario import arrange, changes, write_scenario
from ._workspace import Workspace, workspace


def fit(
    model: str | None = None,
    data: Frame = None,
    *,
    node_column: str | None = None,
    kind: str = "linear",
    out: FilePath | None = None,
    progress: bool = True,
    listen: str | None = None,
    key: FilePath | None = None,
    wait: float | None = None,
    **keys: Any,
) -> Result:
    """Fits `model`, in R's notation, with one process for each value of `node_column`.

    `data` is a pandas or polars frame, or a path. `keys` are the scenario's, such as
    `errors="robust"`, `nodes=4` or `mixing="exact"`. `out` keeps the run's folder.

    With the path of a file as `network`, it asks that network's standing sites and takes no `data`.
    `listen`, `key` and `wait` are then the coordinator's options.
    """
    options = {"listen": listen, "key": key, "wait": wait}
    if isinstance(keys.get("network"), str | os.PathLike):
        if data is not None:
            raise InputError("standing sites have their own rows: leave `data` out")
        network = Path(keys.pop("network")).absolute()
        study = arrange({"kind": kind, "model": model, "node_column": node_column, **keys})
        arguments = [f"--{name}={value}" for name, value in options.items() if value is not None]
        arguments += [f"--set={change}" for change in changes(study)]
        with workspace() as space:
            return solve(["coordinator", str(network), *arguments], space, out, progress)
    if any(value is not None for value in options.values()):
        raise InputError("`listen`, `key` and `wait` are for standing sites: give their file as `network`")
    if data is None:
        raise InputError("`data` is missing: give a frame, or the path of a table")
    problem = {"kind": kind, "model": model, "data": data, "node_column": node_column}
    return run(arrange({**problem, **keys}), out=out, progress=progress)


def run(
    scenario: FilePath | Mapping[str, Any],
    *,
    command: Sequence[str] = (),
    out: FilePath | None = None,
    progress: bool = True,
) -> Result:
    """Runs a scenario: a TOML file, or a dict of its tables, in which `data` may be a frame.

    `command` is the program of `kind = "external"`.
    """
    with workspace() as space:
        path = (
            write_scenario(scenario, space.path)
            if isinstance(scenario, Mapping)
            else Path(scenario).absolute()
        )
        return solve(["run", str(path), "--", *command], space, out, progress)


def solve(arguments: Sequence[str], space: Workspace, out: FilePath | None, progress: bool) -> Result:
    """Runs a subcommand that leaves a run's folder, and raises unless it converged."""
    folder = Path(out).absolute() if out else space.path / "out"
    subcommand, *rest = arguments
    code, printed, log = _binary.call(
        [subcommand, "--attached", "--out", str(folder), *rest], space, progress
    )
    has_result = code in (0, 1, 3) and (folder / "result.json").exists()
    result = Result(folder, space.without_path(printed)) if has_result else None
    if code == 0 and result:
        return result
    raise _binary.failure(code, result.message if result else _binary.complaint(log), space, result)
