"""The docs are true: their commands and code run, their links lead somewhere, the API is as listed.

Blocks marked ``sh`` or ``python`` run, in order, in a scratch folder for each page. A command in
any other block takes minutes, a terminal or a server, so only its flags are checked.
"""

import re
import shlex
from pathlib import Path

import pytest
import typer

from routefw.cli.main import app
from scripts import api_reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUN_ELSEWHERE = {"testbed.md", "controller.md"}
"""tests/controller/test_how_to.py runs these, against switches."""


def blocks(page):
    return re.findall(r"^```(\w*)(?: title=\"(.*?)\")?\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(block):
    lines = (line.removeprefix("$ ") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("routefw ")]


def runnable(page):
    runs = page.name not in RUN_ELSEWHERE and any(b[0] in ("sh", "python") for b in blocks(page))
    marks = [pytest.mark.openvswitch] if "emulat" in page.read_text() else []
    return [pytest.param(page, id=page.name, marks=marks)] if runs else []


@pytest.mark.parametrize("page", [parameter for page in PAGES for parameter in runnable(page)])
def test_the_examples_run(cli, python, tmp_path, page):
    for folder in ("emulation", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    for language, title, block in blocks(page):
        if language == "sh":
            for command in commands(block):
                cli(*command)
        elif language == "yaml" and title:
            (tmp_path / title).write_text(block)
        elif language == "python":
            (file := tmp_path / (title or "example.py")).write_text(block)
            runner = ["-m", "pytest"] if "def test_" in block else []
            done = python([*runner, file], cwd=tmp_path, timeout=300)
            assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_uses_flags_that_exist(page):
    for words in (words for _, _, block in blocks(page) for words in commands(block)):
        command = typer.main.get_command(app)
        while hasattr(command, "get_command") and not words[0].startswith("-"):
            command = command.get_command(None, words.pop(0))
        own = words[: words.index("|")] if "|" in words else words
        known = {flag for p in command.params for flag in [*p.opts, *p.secondary_opts]}
        assert {word for word in own if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_public_api_is_exactly_what_the_reference_lists():
    assert api_reference.PAGE.read_text() == api_reference.page()


def test_the_tutorials_method_is_the_shipped_example_and_is_short():
    page = ROOT / "docs/getting-started/plugins.md"
    (listing,) = (block for _, title, block in blocks(page) if title)
    assert listing == (ROOT / "examples" / "least_loaded.py").read_text()
    assert len(listing.splitlines()) < 30
