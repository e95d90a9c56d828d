"""The docs are true: their examples run and print what is shown, and their links lead somewhere.

The blocks of a page run in order, in a scratch folder. docs/development.md says what each kind is.
"""

import re
import shlex
from pathlib import Path

import pytest
import typer

from routefw.cli.main import app
from scripts import api_reference
from tests.manual import blocks, commands, exchanges, shows

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PYTEST = ["-m", "pytest", "-pno:cacheprovider", "-pno:hypothesispytest", "-pno:xdist"]


def name(page):
    return page.relative_to(ROOT).as_posix()


def its_own_test(page):
    named = re.match(r"<!-- Run by (\S+)", page.read_text())
    return named and ROOT / named[1]


def runnable(page):
    code = "".join(text for kind, _, text in blocks(page) if kind in ("sh", "console", "python"))
    marks = [pytest.mark.openvswitch] if "emulat" in code else []
    return [pytest.param(page, id=name(page), marks=marks)] * bool(code and not its_own_test(page))


@pytest.mark.parametrize("page", [parameter for page in PAGES for parameter in runnable(page)])
def test_the_examples_run_and_print_what_is_shown(cli, python, tmp_path, monkeypatch, page):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Starting workers costs more than these runs.
    for folder in ("emulation", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    printed = ""
    for kind, title, block in blocks(page):
        if title or kind == "python":
            (file := tmp_path / (title or "example.py")).write_text(block)
        if kind == "sh":
            for command in commands(block):
                cli(*command)
        elif kind == "console":
            for command, shown in exchanges(block):
                done = python(["-m", "routefw", *command], cwd=tmp_path, timeout=300)
                fails = any(line.startswith("error:") for line in shown)
                assert bool(done.returncode) == fails, done.stdout + done.stderr
                printed = "".join(re.findall(r"^(?:warning|error): .*\n", done.stderr, re.M))
                printed += done.stdout
                assert shows(shown, printed), f"{shlex.join(command)} prints:\n{printed}"
        elif kind == "python":
            runner = PYTEST if "def test_" in block else []
            done = python([*runner, file], cwd=tmp_path, timeout=300)
            assert done.returncode == 0, done.stdout + done.stderr
            assert not runner or re.search(r"= \d+ passed in", done.stdout), done.stdout
            printed = done.stdout
        elif kind == "output":
            assert shows(block.splitlines(), printed), f"the program prints:\n{printed}"


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        (["load 0.5", "", "───", "  A→B   12"], True),
        (["load ...", "...", "A→B 12", "..."], True),
        (["load 0.6", "..."], False),
        (["load 0.5"], False),
        (["...", "A→B 1"], False),
        (["load ... 12"], False),
        ([], False),
        (["warning: took ...", "..."], True),
        (["warning: dropped ...", "..."], False),
    ],
)
def test_shown_output_may_differ_only_in_spacing_and_where_it_says_so(shown, is_right):
    assert shows(shown, "warning: took 1G\nload  0.5 \n──────\n A→B 12\n") == is_right


@pytest.mark.parametrize("page", [page for page in PAGES if its_own_test(page)], ids=name)
def test_a_page_that_names_its_own_test_is_read_by_it(page):
    assert page.name in its_own_test(page).read_text()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_command_uses_flags_that_exist(page):
    for words in (words for _, _, block in blocks(page) for words in commands(block)):
        command = typer.main.get_command(app)
        while hasattr(command, "get_command") and not words[0].startswith("-"):
            command = command.get_command(None, words.pop(0))
        own = words[: words.index("|")] if "|" in words else words
        known = {flag for p in command.params for flag in [*p.opts, *p.secondary_opts]}
        assert {word for word in own if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    listed = {index.parent / path for path in re.findall(r"\]\((.*?)\)", index.read_text())}
    assert set(PAGES) - listed == {ROOT / "README.md", index}


def test_the_public_api_is_exactly_what_the_reference_lists():
    assert api_reference.PAGE.read_text() == api_reference.page()


def test_the_tutorials_method_is_the_shipped_example_and_is_short():
    page = ROOT / "docs/getting-started/plugins.md"
    (listing,) = (block for _, title, block in blocks(page) if title)
    assert listing == (ROOT / "examples" / "least_loaded.py").read_text()
    assert len(listing.splitlines()) < 30
