"""The manual's snippets run against the installed wheel, and its links resolve."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DOCS = sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", ["README.md", *DOCS])
def test_the_manuals_snippets_run_as_written(page, tmp_path):
    """A page's `sh` and `python` blocks run in order in one folder.

    A block that opens with a file's name is that file.
    """
    script = ["set -e", "export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"]
    for number, (language, text) in enumerate(
        re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    ):
        if language == "python":
            (tmp_path / f"{number}.py").write_text(text)
            script.append(f"{sys.executable} {tmp_path}/{number}.py")
        elif name := re.match(r"# (\S+\.(toml|csv))\n", text):
            script.append(f"cat >{name[1]} <<'END'\n{text}END")
        elif language == "sh" and not re.search(r"cargo|docker|pip |benches/|deploy/|\.example", text):
            script.append(text)
    with subprocess.Popen(
        ["bash", "-c", "\n".join([*script, "wait"])], cwd=tmp_path, start_new_session=True
    ) as shell:
        deadline = time.monotonic() + 300
        while (
            os.waitid(os.P_PID, shell.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None
            and time.monotonic() < deadline
        ):
            time.sleep(0.05)
        os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md", *DOCS])
def test_every_relative_link_resolves(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(ROOT / page))
    assert [link for link in links if not resolves(link, ROOT / page)] == []


def test_the_contents_list_every_page():
    contents = (ROOT / "docs/README.md").read_text()
    assert [page for page in DOCS if f"({Path(page).name})" not in contents] == ["docs/README.md"]
