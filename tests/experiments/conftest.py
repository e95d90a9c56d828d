"""A method that misbehaves on request, and a Dask cluster that starts quickly."""

import pytest

from routefw.routing import discovery
from tests.experiments.probe import Probe


@pytest.fixture(autouse=True)
def _forget_plugin_files(monkeypatch):
    monkeypatch.setattr(discovery, "_from_files", {})


@pytest.fixture
def probe(tmp_path):
    return Probe(tmp_path)


@pytest.fixture
def cluster():
    """Its two workers are threads of this process, but jobs reach them over TCP as ever."""
    distributed = pytest.importorskip("distributed")
    shape = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**shape, **addresses) as started:
        yield started
