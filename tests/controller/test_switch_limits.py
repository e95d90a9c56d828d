"""Switches that hold little, or hold what we cannot read."""

import re
from dataclasses import replace

import pytest

from routefw.api import ControllerError
from routefw.controller import COOKIE
from tests.controller.relay import relayed, stating
from tests.controller.ring import BOTH, NORTH, call

pytestmark = pytest.mark.openvswitch


def meter_ids(lab):
    return {int(n) for n in re.findall(r"(?m)^meter=(\d+)", "\n".join(lab.dump("A")))}


def test_every_meter_that_a_switch_has_is_used_and_none_beyond(lab):
    client = lab.start("--settle", "1h", attach=False)
    with relayed(lab, replies=stating(meters=300)):
        client.apply(NORTH)
        lab.ovs.ofctl("add-meter", lab.bridges["A"], "meter=7,kbps,band=type=drop,rate=5")
        client.audit()
        assert all(client.admit(str(n), call(0.001)).admitted for n in range(299))
        with pytest.raises(ControllerError, match='"A" has used all of its 299 meter') as error:
            client.admit("one more", call(0.001))
        assert error.value.code == "RESOURCE_EXHAUSTED"
        assert meter_ids(lab) == set(range(1, 301)) and client.audit().messages_sent == 0
        for name in ("0", "100", "200"):
            client.release(name)
            assert client.admit(f"after {name}", call(0.001)).admitted
        assert "meter=7 kbps bands= type=drop rate=5" in lab.dump("A")


def test_what_does_not_fit_the_stated_groups_and_tables_is_refused_before_any_change(lab):
    client = lab.start(attach=False)
    lab.limit_table("A", 1, 4)
    with relayed(lab, replies=stating(meters=0, select_groups=1)):
        client.apply(NORTH)
        lab.ovs.ofctl("add-group", lab.bridges["D"], "group_id=7,type=select")
        client.audit()
        before = lab.tables()
        with pytest.raises(ControllerError, match='"D" takes 1 select groups, has 1 and needs 1'):
            client.apply(BOTH)
        halved = replace(NORTH, trunks=[replace(trunk, admitted=0.5) for trunk in NORTH.trunks])
        with pytest.raises(ControllerError, match='"A" lacks meters'):
            client.apply(halved)
        assert lab.tables() == before
    lab.ovs.connect(lab.openflow, *lab.bridges.values())
    lab.settle(lambda status: all(switch.ready for switch in status.switches))
    lab.kill()
    client = lab.start()
    lab.settle(lambda status: all(switch.ready for switch in status.switches))
    assert client.admit("fits", call()).admitted
    with pytest.raises(ControllerError, match='"A" takes 4 flows in table 1, has 3') as error:
        client.admit("too many", call())
    assert error.value.code == "RESOURCE_EXHAUSTED"
    lab.limit_table("A", 1, 5)
    assert client.admit("fits now", call()).admitted


def test_entries_that_os_ken_cannot_parse_hide_none_of_ours_and_ours_are_repaired(lab, client):
    client.apply(BOTH)
    bridge, unreadable = lab.bridges["A"], "controller(meter_id=1)"
    lab.ovs.ofctl("add-meter", bridge, "meter=1,kbps,band=type=drop,rate=5")
    lab.ovs.ofctl("add-group", bridge, f"group_id=7,type=all,bucket=actions={unreadable}")
    before = lab.tables()
    assert client.audit().messages_sent == 0
    group = re.search(r"group_id=(\d{9,})", " ".join(lab.dump("A")))[1]
    lab.ovs.ofctl("mod-group", bridge, f"group_id={group},type=select,bucket=actions={unreadable}")
    lab.ovs.ofctl("mod-flows", bridge, f"table=3,actions={unreadable}")
    lab.ovs.ofctl("add-flow", bridge, f"cookie={COOKIE},nsh_spi=5,eth_type=0x894f,actions=drop")
    assert client.audit().messages_sent == 3
    assert lab.tables() == before
