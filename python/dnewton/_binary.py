"""Finds the binary and runs it."""

import os
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, files
from typing import IO

from ._errors import ConvergenceError, Error, InputError, NodeError
from ._workspace import Workspace

PROGRESS = re.compile(r"round \d|\d+ estimates")
# The binary gives its agents two seconds to leave.
LEAVING_SECONDS = 10
FAILURES = {1: ConvergenceError, 2: InputError}
INTERRUPTED = 130


def find() -> str:
    """`DNEWTON_BINARY`, or else the one that was installed with this package."""
    if "DNEWTON_BINARY" in os.environ:
        return os.environ["DNEWTON_BINARY"]
    try:
        return next(str(file.locate()) for file in files("dnewton") or [] if file.name == "dnewton")
    except (PackageNotFoundError, StopIteration):
        raise Error("the dnewton binary is missing: install the wheel, or set DNEWTON_BINARY") from None


def call(arguments: Sequence[str], space: Workspace, progress: bool = False) -> tuple[int, str, str]:
    """The exit code, stdout and stderr. Whatever interrupts it, no process is left."""
    command = [find(), "--log-format", "text", *arguments]
    printed: list[str] = []
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        pass_fds=[space.lease],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        stdout, stderr = process.stdout, process.stderr
        assert stdout is not None and stderr is not None
        reader = threading.Thread(target=lambda: printed.append(stdout.read()), daemon=True)
        try:
            reader.start()
            log = follow(stderr, progress)
            process.wait()
        finally:
            stop(process)
            reader.join()
    return process.returncode, "".join(printed), log


def complaint(log: str) -> str:
    return log.partition("error: ")[2].strip()


def failure(code: int, message: str, space: Workspace, result: object = None) -> BaseException:
    """What to raise for an exit code."""
    if code == INTERRUPTED:
        return KeyboardInterrupt()
    return FAILURES.get(code, NodeError)(space.without_path(message) or f"dnewton ended with {code}", result)


def follow(stderr: IO[str], progress: bool) -> str:
    """Shows progress on one line, and returns the rest of the log."""
    log, shown = [], ""
    for line in stderr:
        if not PROGRESS.match(line):
            log.append(line)
        elif progress:
            shown = line.strip().ljust(len(shown))
            print("\r" + shown, end="", file=sys.stderr, flush=True)
    if shown:
        print("\r" + " " * len(shown), end="\r", file=sys.stderr, flush=True)
    return "".join(log)


def stop(process: "subprocess.Popen[str]") -> None:
    process.send_signal(signal.SIGINT)
    try:
        process.wait(LEAVING_SECONDS)
    finally:
        # The agents stop by themselves once their launcher is gone.
        process.kill()
