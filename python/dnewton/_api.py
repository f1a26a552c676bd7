"""`fit` and `run`: from arguments to a scenario, and from its run to a result."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _binary, _files
from ._errors import ConvergenceError, InputError, NodeError
from ._files import FilePath, Frame
from ._keys import FILES, KEYS
from ._result import Result
from ._workspace import Workspace, workspace

FAILURES = {1: ConvergenceError, 2: InputError}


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


def changes(study: Mapping[str, Any]) -> Iterator[str]:
    """Each key as `table.key=value`."""
    for name, table in study.items():
        entries = (
            {f"{name}.{key}": value for key, value in table.items()}
            if isinstance(table, Mapping)
            else {name: table}
        )
        yield from (
            f"{key}={_files.toml_value(value)}" for key, value in entries.items() if value is not None
        )


def solve(arguments: Sequence[str], space: Workspace, out: FilePath | None, progress: bool) -> Result:
    """Runs a subcommand that leaves a run's folder, and raises unless it converged."""
    name, folder = str(space.path), Path(out).absolute() if out else space.path / "out"
    subcommand, *rest = arguments
    code, printed, log = _binary.call(
        [subcommand, "--attached", "--out", str(folder), *rest], space, progress
    )
    has_result = code in (0, 1, 3) and (folder / "result.json").exists()
    result = Result(folder, printed.replace(name + os.sep, "")) if has_result else None
    if code == 0 and result:
        return result
    if code == 130:
        raise KeyboardInterrupt
    message = (
        result.message if result else log.partition("error: ")[2].strip() or f"dnewton ended with {code}"
    )
    raise FAILURES.get(code, NodeError)(message.replace(name + os.sep, ""), result)


def arrange(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Puts each key in its table."""
    scenario = {
        key: dict(value) if isinstance(value, Mapping) else value
        for key, value in keys.items()
        if key in KEYS[""]
    }
    for key, value in keys.items():
        if key not in KEYS[""]:
            # The problem comes first, since it shares `columns` with the network.
            table = next((table for table in ("problem", *KEYS) if key in KEYS[table]), "problem")
            scenario.setdefault(table, {})[key] = value
    return scenario


def write_scenario(given: Mapping[str, Any], work: Path) -> Path:
    scenario = {name: dict(table) if isinstance(table, Mapping) else table for name, table in given.items()}
    for name, key in FILES:
        table = scenario.get(name)
        if not isinstance(table, dict) or table.get(key) is None:
            continue
        if isinstance(table[key], str | os.PathLike):
            table[key] = Path(table[key]).absolute()
        elif key == "data":
            levels = _files.write_table(table[key], work / "frame", table.get("missing") or ())
            table.update(_files.TABLE_KEYS, data="frame")
            if table.get("model") or table.get("response"):
                table["levels"] = {**levels, **table.get("levels", {})}
        elif key in ("anchors", "starts") and hasattr(table[key], "columns"):
            _files.write_table(table[key], work / key)
            table[key] = key
    (work / "scenario").write_text("\n".join(_files.toml_entries(scenario)), encoding="utf-8")
    return work / "scenario"
