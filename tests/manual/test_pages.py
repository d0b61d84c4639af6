"""The manual's examples work as typed, and its links lead somewhere.

A page's `sh` and `python` blocks run in order, in a folder that holds examples/. A `console` block needs a
service or other machines, so its commands are parsed, and its `curl` is sent to a service of the test's own.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main

from gpu_asian.cli.main import _with_defaults, app
from support.machine import EXAMPLES, PROJECT, lacking, posix
from support.serving import hosted

PAGES = sorted([*PROJECT.glob("*.md"), *PROJECT.glob("docs/*.md"), EXAMPLES / "README.md"])
# These install or time the project. CI runs the first kind itself.
SETTING_UP = re.compile(r"\b(dev\.py|pip install|benchmarks/|\.ci/)")


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if not languages or language in languages]


def runnable(page):
    return [each for each in blocks(page, "sh", "python") if not SETTING_UP.search(each[1])]


def typed(program):
    """Every command for this program in a `console` block."""
    text = "".join(code for page in PAGES for _, code in blocks(page, "console")).replace("\\\n", "")
    return re.findall(rf"^\w*\$ (?:\w+=\S+ )*({program} .*)", text, re.MULTILINE)


def name_of(page):
    return page.relative_to(PROJECT).as_posix()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@posix
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page == PROJECT / "README.md" else pytest.mark.slow, id=name_of(page))
        for page in filter(runnable, PAGES)
    ],
)
def test_a_pages_examples_run(page, folder):
    names = {"__name__": "__main__"}
    for language, code in runnable(page):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), names)
        else:
            shell = ["bash", "-euo", "pipefail", "-c", code]
            done = subprocess.run(shell, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("line", typed("gpu-asian"))
def test_a_command_that_needs_other_machines_has_real_flags(line, folder):
    _, name, *words = _with_defaults(shlex.split(line, comments=True))
    command = typer.main.get_command(app).get_command(None, name)
    assert command.make_context(name, words).args == []


def test_the_requests_by_curl_are_answered(folder):
    if not shutil.which("curl"):
        lacking("curl is not installed")
    with hosted() as client:
        for line in typed("curl"):
            assert "http://127.0.0.1:8000" in line
            words = shlex.split(
                line.replace("127.0.0.1:8000", client.base_url.netloc.decode()), comments=True
            )
            assert subprocess.run([*words, "--fail", "--silent", "--noproxy", "*"]).returncode == 0, line


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_data_is_well_formed_and_its_links_lead_somewhere(page):
    for language, code in blocks(page):
        assert language in {"sh", "python", "console", "json", "toml", "text"}, code
        if language in ("json", "toml"):
            assert (json.loads if language == "json" else tomllib.loads)(code)
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings], link
