"""The command that runs the benchmarks, tried on small ones of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import Row, page

ROOT = Path(__file__).parent.parent
OLD = page.Result([Row("a | b", "1 s", "", "", "", None)], "As before.", "an abacus")


@pytest.fixture
def run(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("bench_*", "__pycache__")
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks", ignore=ignored)
    bodies = {
        "crash": "os.kill(os.getpid(), 9)",
        "quick": "yield Row('Time', '2 s', '8 s', '4×', '≥ 3×', True)",
        "slow": "yield Row('Memory', '9 GiB', '', '', '< 1 GiB', False)",
    }
    for name, body in bodies.items():
        text = (
            f'"""How ``{name}`` goes."""\nimport os\nfrom benchmarks import Row\ndef run(): {body}'
        )
        (tmp_path / "benchmarks" / f"bench_{name}.py").write_text(text)
    (tmp_path / "docs").mkdir()
    monkeypatch.setattr(page, "PAGE", Path(shutil.copy(page.PAGE, tmp_path / "docs")))
    page.write(dict.fromkeys(["crash", "quick", "slow", "removed"], OLD))
    command = [sys.executable, "-m", "benchmarks"]
    return lambda *words: subprocess.run(
        [*command, *words], cwd=tmp_path, capture_output=True, text=True
    )


def test_a_rerun_replaces_only_its_own_rows_and_keeps_each_machine(run):
    assert run("quick").returncode == 0
    results = page.read()
    quick = results.pop("quick")
    assert results == {"crash": OLD, "slow": OLD}
    assert quick.rows == [Row("Time", "2 s", "8 s", "4×", "≥ 3×", True)]
    assert quick.method == "How `quick` goes."
    assert quick.machine != OLD.machine
    assert page.PAGE.read_text().count(OLD.machine) == 1


def test_a_full_run_goes_on_past_a_crash_and_ends_with_what_failed_or_missed(run):
    done = run()
    failed, missed = done.stdout.splitlines()[-2:]
    assert done.returncode == 1
    assert failed.startswith("failed: crash")
    assert missed.startswith("missed: slow | Memory")
    assert done.stdout.count(" took ") == 3
    assert page.read()["crash"] == OLD
    assert "1 of 2 targets are met" in page.PAGE.read_text()


def test_a_dry_run_leaves_the_page_alone(run):
    before = page.PAGE.read_text()
    assert "2 s" in run("quick", "--dry-run").stdout
    assert page.PAGE.read_text() == before


def test_the_shipped_page_reads_back_whole(tmp_path, monkeypatch):
    shipped = page.PAGE.read_text()
    monkeypatch.setattr(page, "PAGE", Path(shutil.copy(page.PAGE, tmp_path)))
    page.write(page.read())
    assert page.PAGE.read_text() == shipped
