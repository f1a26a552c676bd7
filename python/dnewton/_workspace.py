"""A folder for one call, which goes even if the caller is killed."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

# `read` returns once every holder of the pipe's other end has ended.
SWEEPER = 'trap "" HUP INT TERM; read -r _; rm -rf -- "$1"'


@dataclass(frozen=True)
class Workspace:
    path: Path
    # The folder stays while any process holds this descriptor.
    lease: int

    def without_path(self, text: str) -> str:
        """The caller never saw the folder, so its name would not help."""
        return text.replace(str(self.path) + os.sep, "")


@contextmanager
def workspace() -> Iterator[Workspace]:
    with (
        tempfile.TemporaryDirectory() as name,
        subprocess.Popen(
            ["/bin/sh", "-c", SWEEPER, "sh", name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath},
            start_new_session=True,
        ) as sweeper,
    ):
        assert sweeper.stdin is not None
        try:
            yield Workspace(Path(name), sweeper.stdin.fileno())
        finally:
            sweeper.kill()
