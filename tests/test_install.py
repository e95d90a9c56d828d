"""The wheel holds everything that a run needs."""

import subprocess
import sys
import zipfile
from pathlib import Path

import routefw

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    shipped = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    wanted = {
        str(file.relative_to(package.parent))
        for package in (ROOT / "routefw", ROOT / "emulation" / "routefw_emulation")
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert {"routefw/py.typed", "routefw_emulation/py.typed"} < wanted <= shipped


def test_the_built_in_diamond_is_the_network_of_the_mininet_file():
    built_in, file = map(
        routefw.load, ["example:diamond", ROOT / "emulation/topologies/diamond.py"]
    )
    assert (built_in.network, built_in.inventory) == (file.network, file.inventory)
