"""Methods that update their plans, and methods that hang, crash or lie."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from routefw.api import Client, ControllerError
from routefw_emulation.sandbox import wait_until
from tests.controller.ring import NORTH, SCENARIO, call

pytestmark = pytest.mark.openvswitch

PLUGIN = f"--plugin={Path(__file__).with_name('moody.py')}"


def moody(lab, mood="fine", interval_s=None):
    options = {"mood": mood, "pid_file": str(lab.folder / "hung")}
    return replace(NORTH, method="moody", options=options, update_interval_s=interval_s)


def hung_process(lab):
    file = lab.folder / "hung"
    pid = wait_until(lambda: file.exists() and file.read_text().strip(), "the hook to hang")
    file.unlink()
    return pid


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


def test_update_paths_runs_on_its_interval_and_on_a_change_of_topology(lab):
    client = lab.start(PLUGIN)
    client.apply(moody(lab))
    assert lab.route("A", "D") == "ABCD"
    lab.set_cable("B,C", up=False)
    lab.settle_with_down("B,C")
    assert lab.route("A", "D") == "AEFD"
    lab.set_cable("B,C", up=True)
    lab.settle_with_down()
    assert lab.route("A", "D") == "ABCD"

    client.apply(moody(lab, interval_s=0.1))
    events = client.events()
    assert [next(events).kind for _ in range(3)] == ["plan-updated"] * 3


def test_a_failing_admission_hook_changes_nothing_and_holds_up_nothing_else(lab):
    client = lab.start(PLUGIN, "--admit-timeout", "3s")
    client.apply(moody(lab))
    client.admit("first", call())
    before = lab.tables()
    for mbps, words in [
        (3, r"admit_request crashed its process \(exit status 7\)"),
        (4, r"raised ZeroDivisionError: on purpose \(moody.py, line"),
        (5, "invalid decision for A→D: its route ends at B"),
    ]:
        with pytest.raises(ControllerError, match=words):
            client.admit("bad", call(mbps))
    assert lab.tables() == before
    with ThreadPoolExecutor(1) as pool:
        hanging = pool.submit(client.admit, "bad", call(2))
        pid = hung_process(lab)
        client.release("first")
        assert all(switch.ready for switch in client.status().switches) and not hanging.done()
        with pytest.raises(ControllerError, match="took over 3 s"):
            hanging.result()
    assert has_ended(pid)
    assert client.admit("good", call()).admitted
    assert client.status().links[0].reserved_mbps == 1


def test_long_solves_hold_up_no_admission_and_end_with_their_client_or_controller(lab):
    client = lab.start(PLUGIN)
    client.apply(moody(lab, "hang", interval_s=0.1))
    updating = hung_process(lab)
    client.load_scenario(SCENARIO)
    with ThreadPoolExecutor(1) as pool, Client(lab.address) as impatient:
        pool.submit(impatient.compute_plan, "moody", moody(lab, "hang").options)
        computing = hung_process(lab)
        assert client.admit("call", call()).admitted
    wait_until(lambda: has_ended(computing), "the abandoned solve to be stopped")
    lab.set_cable("B,C", up=False)
    wait_until(lambda: "link-down" in lab.log, "the failure to be noticed")
    assert client.status().trunks[0].state == "down"
    assert not has_ended(updating)
    client.apply(replace(NORTH, method="shortest-path"))
    assert has_ended(updating) and lab.route("A", "D") == "AEFD"
    lab.set_cable("B,C", up=True)
    lab.settle_with_down()
    client.apply(moody(lab, "hang", interval_s=0.1))
    updating = hung_process(lab)
    lab.kill()
    wait_until(lambda: has_ended(updating), "the worker to die with its controller")


@pytest.mark.parametrize("mood", ["crash", "raise"])
def test_a_failing_update_leaves_the_plan_in_force(lab, mood):
    client = lab.start(PLUGIN)
    client.apply(moody(lab, mood))
    before = lab.tables()
    with pytest.raises(ControllerError, match='method "moody": update_paths') as error:
        client.update_paths()
    assert error.value.code == "INTERNAL"
    assert "update-failed moody" in lab.log
    assert lab.tables() == before and client.plan().trunks == NORTH.trunks
