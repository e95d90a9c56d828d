import os
import subprocess
import sys

import pytest


def install(package, site):
    command = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*command, "--target", site, package], check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": str(site)}


def fake_package(site, package, method, source):
    info = site / f"{package}-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[routefw.methods]\n{method} = {package}\n")
    (site / f"{package}.py").write_text(source)
    return os.environ | {"PYTHONPATH": str(site)}


def test_a_new_plugin_installs_and_passes_its_own_tests(cli, tmp_path):
    cli("plugin", "new", "my-idea")
    env = install(tmp_path / "my-idea", tmp_path / "site")
    tests = [sys.executable, "-m", "pytest", "-q"]
    done = subprocess.run(tests, cwd=tmp_path / "my-idea", env=env, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout
    (method,) = cli("methods", "my-idea", "--json", env=env).json["methods"]
    assert method["options"]["aversion"]["default"] == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [("../up", "cannot name a method"), ("ecmp", "already installed"), ("mine", "already exists")],
)
def test_a_new_plugin_overwrites_nothing(cli, tmp_path, name, message):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "work.py").write_text("precious")
    assert message in cli("plugin", "new", name, status=2).stderr
    assert [path.name for path in tmp_path.rglob("*")] == ["mine", "work.py"]


def test_a_broken_installed_plugin_is_reported_and_harms_no_other(cli, tmp_path):
    env = fake_package(tmp_path, "shaky", "shaky", "import no_such_module")
    errors = {m["name"]: m["error"] for m in cli("methods", "--json", env=env).json["methods"]}
    assert "no_such_module" in errors.pop("shaky")
    assert set(errors.values()) == {None}


def test_two_packages_with_one_method_name_are_an_error(cli, tmp_path):
    env = fake_package(tmp_path, "rival", "ecmp", "")
    result = cli("plan", "example:usnet", "--method", "ecmp", env=env, status=2)
    assert "both package rival and package routefw" in result.stderr
