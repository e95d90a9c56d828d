from contextlib import ExitStack

import pytest

from routefw_emulation import Testbed


@pytest.fixture(scope="module")
def _ring_beds():
    with ExitStack() as running:
        yield {}, running


@pytest.fixture
def ring_bed(_ring_beds):
    """Installs a plan for ``cases.ring()``, without VPNs, on a testbed that the module shares.

    Starting one costs more than most tests do. Faults and planted rules are undone afterwards.
    """
    (beds, running), used = _ring_beds, []

    def install(plan, backend="rootless"):
        if backend in beds:
            beds[backend].apply(plan)
        else:
            beds[backend] = running.enter_context(Testbed(plan, backend=backend))
        used.append(backend)
        return beds[backend]

    yield install
    for backend in set(used):
        # One that is not put right is not handed on. A new one is quicker than a restart.
        bed = beds.pop(backend)
        if not bed.controller_running:
            bed.close()
            continue
        for fault in reversed(bed.faults):
            bed.repair(fault)
        for bridge in bed.wiring.dpids:
            bed.ovs.ofctl("del-flows", bridge, "table=0,cookie=0/-1")
        bed.settle()
        bed.controller.audit()
        beds[backend] = bed
