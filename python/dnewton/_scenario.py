"""From arguments to a scenario: as a file, or as changes on the command line."""

import json
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from . import _files
from ._errors import InputError
from ._keys import FILES, KEYS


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
    (work / "scenario").write_text("\n".join(toml_entries(scenario)), encoding="utf-8")
    return work / "scenario"


def changes(study: Mapping[str, Any]) -> Iterator[str]:
    """Each key as `table.key=value`."""
    for name, table in study.items():
        entries = (
            {f"{name}.{key}": value for key, value in table.items()}
            if isinstance(table, Mapping)
            else {name: table}
        )
        yield from (f"{key}={toml_value(value)}" for key, value in entries.items() if value is not None)


def toml_value(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, str | os.PathLike):
        return json.dumps(os.fspath(value), ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Mapping):
        return "{" + ", ".join(toml_entries(value)) + "}"
    if isinstance(value, Iterable):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    raise InputError(f"{value!r} cannot stand in a scenario: give a number, a text, a list or a dict")


def toml_entries(table: Mapping[Any, object]) -> list[str]:
    return [
        f"{toml_value(str(key))} = {toml_value(value)}" for key, value in table.items() if value is not None
    ]
