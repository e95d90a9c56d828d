"""Kernels are cached wherever that is safe, and never outlive the code they were made from."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest

import routefw
from routefw import _compiling, kernel

CALLER = """
import kernels_below
from kernels_below import Pair
from routefw import kernel

@kernel
def outer(pair):
    return kernels_below.inner(pair.first)
"""
CALLEE = """
from typing import NamedTuple
from routefw import kernel

FACTOR = 2
UNUSED = 0

class Pair(NamedTuple):
    first: int
    second: int

@kernel
def inner(x):
    "Scale."
    return FACTOR * x + 1
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the two modules afresh, and give the answer and whether it came from the cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    (tmp_path / "kernels_above.py").write_text(CALLER)

    def run(callee=CALLEE):
        (tmp_path / "kernels_below.py").write_text(callee)
        importlib.invalidate_caches()
        try:
            module = importlib.import_module("kernels_above")
            answer = module.outer(module.Pair(first=10, second=20))
            return answer, bool(module.outer.stats.cache_hits)
        finally:
            del sys.modules["kernels_above"], sys.modules["kernels_below"]

    return run


def block(folder, *names):
    """Put a file where each folder would be, which stops root too."""
    for name in names:
        (folder / name).touch()


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + 1", "x + 5", (25, False)),
        ("FACTOR = 2", "FACTOR = 3", (31, False)),
        ("first: int\n    second: int", "second: int\n    first: int", (21, False)),
        ("@kernel", "@kernel(fastmath=True)", (21, False)),
        ("UNUSED = 0", "# A remark.\nUNUSED = 1", (21, True)),
        ("Scale.", "Scale, and add one.", (21, True)),
    ],
)
def test_a_change_in_another_file_recompiles_only_if_it_matters(run, old, new, expected):
    assert run() == (21, False)
    assert run(CALLEE.replace(old, new)) == expected


@pytest.mark.parametrize(
    ("blocked", "place"),
    [(["__pycache__"], "home/routefw"), (["__pycache__", "home"], "tmp/routefw-kernels-*")],
)
def test_a_read_only_install_caches_in_a_private_folder(run, tmp_path, blocked, place):
    block(tmp_path, *blocked)
    assert [run(), run()] == [(21, False), (21, True)]
    (folder,) = tmp_path.glob(place)
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_folder_that_others_can_write_to_is_not_used(run, tmp_path, caplog):
    block(tmp_path, "__pycache__", "home")
    run()
    (tmp_path / "tmp" / f"routefw-kernels-{os.geteuid()}").chmod(0o777)
    _compiling._warn_of_no_cache.cache_clear()
    assert run() == (21, False)
    assert caplog.text.count("set NUMBA_CACHE_DIR") == 1


def test_a_damaged_file_is_replaced_and_an_outdated_one_dropped(run, tmp_path):
    run()
    for file in tmp_path.glob("__pycache__/*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
        os.utime(file, (0, 0))
    assert [run(), run()] == [(21, False), (21, True)]
    for file in tmp_path.glob("__pycache__/*.nbc"):
        os.utime(file, (0, 0))
    run(CALLEE.replace("x + 1", "x + 2"))
    assert len(list(tmp_path.glob("__pycache__/*.nbc"))) == 2


def test_a_kernel_that_does_not_allocate_needs_no_private_option(monkeypatch):
    def first(values):
        return values[0]

    assert kernel(allocates=False)(first).targetoptions["_nrt"] is False
    monkeypatch.setattr(_compiling.cpu, "CPUTargetOptions", object)
    plain = kernel(allocates=False)(first)
    monkeypatch.undo()
    assert "_nrt" not in plain.targetoptions
    assert plain(np.arange(3, 5)) == 3


def test_every_kernel_goes_through_the_decorator_and_has_a_lasting_key():
    root, kernels = Path(routefw.__file__).parent, []
    for file in sorted(set(root.rglob("*.py")) - {Path(_compiling.__file__)}):
        source = file.read_text()
        assert "njit" not in source, file
        if "@kernel" in source or "kernel(" in source:
            name = ".".join(file.relative_to(root.parent).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            kernels += [value for value in vars(module).values() if hasattr(value, "py_func")]
    assert len(kernels) > 50
    # An address differs in each process, so such a kernel would be compiled on every run.
    assert [k for k in kernels if " at 0x" in repr(_compiling._describe(k, set()))] == []
