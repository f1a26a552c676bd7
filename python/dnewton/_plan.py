"""A plan: the studies of a paper, which the stewards of standing sites approve at once."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import _binary
from ._api import solve
from ._errors import InputError
from ._files import FilePath
from ._result import Result
from ._scenario import arrange, toml_entries
from ._workspace import Workspace, workspace

# A label becomes the name of a file, which the stewards see.
LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
RECEIPT = re.compile(r"Site `(.*?)` (has the|has approved the|refuses the) plan")
STATUSES = {"has the": "waiting", "has approved the": "approved", "refuses the": "refused"}


class Plan:
    """Collects studies with `add`, hands them to the sites with `submit`, and asks for each with `run`.

    The stewards know the plan by its `name`. `network`, `listen`, `key` and `wait` are as for `fit`.
    `keys` are scenario keys for every study, such as `masked=True`.
    """

    def __init__(
        self,
        name: str,
        *,
        network: FilePath,
        key: FilePath | None = None,
        listen: str | None = None,
        wait: float | None = None,
        **keys: Any,
    ) -> None:
        self.name = name
        options = {
            "network": Path(network).absolute(),
            "key": None if key is None else Path(key).absolute(),
            "listen": listen,
            "wait": wait,
        }
        self._options = [f"--{option}={value}" for option, value in options.items() if value is not None]
        self._shared = keys
        self._scenarios: dict[str, str] = {}

    @property
    def labels(self) -> list[str]:
        """The studies' labels, in the order in which they were added."""
        return list(self._scenarios)

    def add(self, label: str, model: str | None = None, *, kind: str | None = None, **keys: Any) -> None:
        """Adds a study, with the arguments of `fit`. They replace the plan's own. Nothing is sent yet."""
        if not isinstance(label, str) or not LABEL.fullmatch(label):
            raise InputError(
                f"{label!r} cannot be the label of a study: use up to 64 letters, digits, `.`, `-` and `_`, "
                'as in `plan.add("main", "y ~ x")`'
            )
        if label in self._scenarios:
            raise InputError(f"the plan already has a study `{label}`: choose another label")
        kind, model = kind or self._shared.get("kind", "linear"), model or self._shared.get("model")
        keys = {**self._shared, "kind": kind, "model": model, **keys}
        if keys.get("data") is not None:
            raise InputError("standing sites have their own rows: leave `data` out")
        if not isinstance(keys.get("network", {}), Mapping):
            raise InputError("all studies of a plan ask the plan's own sites: leave `network` out")
        self._scenarios[label] = "\n".join(toml_entries(arrange(keys)))

    def submit(self) -> dict[str, str]:
        """Returns "waiting" or "approved" for each site. Submit again to learn who has approved since.

        If a site refuses, the `InputError` gives its reason.
        """
        if not self._scenarios:
            raise InputError("the plan has no studies: `add` some first")
        with workspace() as space:
            files = self._write(self._scenarios, space)
            code, printed, log = _binary.call(["submit", *self._options, "--", self.name, *files], space)
        receipts = [found for line in printed.splitlines() if (found := RECEIPT.match(line))]
        if code == 0:
            return dict(sorted((found[1], STATUSES[found[2]]) for found in receipts))
        reasons = sorted(found.string for found in receipts if STATUSES[found[2]] == "refused")
        raise _binary.failure(code, "\n".join([*reasons, _binary.complaint(log)]).strip(), space)

    def run(self, label: str, *, out: FilePath | None = None, progress: bool = True) -> Result:
        """Runs one study, once the stewards have approved it. `out` keeps the run's folder."""
        if label not in self._scenarios:
            raise InputError(f"the plan has no study {label!r}: choose from {self.labels}")
        with workspace() as space:
            return solve(["coordinator", *self._write([label], space), *self._options], space, out, progress)

    def _write(self, labels: Iterable[str], space: Workspace) -> list[str]:
        paths = {label: space.path / f"{label}.toml" for label in labels}
        for label, path in paths.items():
            path.write_text(self._scenarios[label], encoding="utf-8")
        return [str(path) for path in paths.values()]

    def __repr__(self) -> str:
        return f"<Plan {self.name!r} with the studies {self.labels}>"
