"""Makes real switches lack features, by garbling the requests for them on their way there.

Open vSwitch then answers with the errors of a switch that does not know those requests.
"""

import re
import socket
import threading
from contextlib import contextmanager, suppress

EXPERIMENTER, MULTIPART_REQUEST, MULTIPART_REPLY = 4, 18, 19
GROUP_FEATURES, METER_FEATURES = 8, 11


def without_bundles(message):
    return message[:8] + b"\xff" * 4 + message[12:] if message[1] == EXPERIMENTER else message


def without_groups(message):
    asks = message[1] == MULTIPART_REQUEST and int.from_bytes(message[8:10]) == GROUP_FEATURES
    return message[:8] + b"\x7f\xff" + message[10:] if asks else message


def without_extensions(message):
    """Open vSwitch's own actions get the id of a vendor that it does not know."""
    return re.sub(rb"(?s)(\xff\xff..)\0\0\x23\x20", rb"\1none", message)


def stating(meters=None, select_groups=None):
    """Garbles the replies instead, so that the switches state lower limits than they have."""

    def garble(message):
        kind = int.from_bytes(message[8:10]) if message[1] == MULTIPART_REPLY else None
        for its_kind, at, limit in (
            (METER_FEATURES, 16, meters),
            (GROUP_FEATURES, 28, select_groups),
        ):
            if kind == its_kind and limit is not None:
                return message[:at] + limit.to_bytes(4) + message[at + 4 :]
        return message

    return garble


@contextmanager
def relayed(lab, garble=bytes, replies=bytes):
    """Connect the lab's switches to its controller, through ``garble``."""
    with socket.create_server(str(lab.folder / "relay.sock"), family=socket.AF_UNIX) as listener:
        lab.ovs.connect(f"unix:{listener.getsockname()}", *lab.bridges.values())
        listener.settimeout(60)
        for _ in lab.bridges:
            switch, controller = listener.accept()[0], socket.socket(socket.AF_UNIX)
            controller.connect(lab.openflow.removeprefix("unix:"))
            for route in ((controller, switch, garble), (switch, controller, replies)):
                threading.Thread(target=_pass_on, args=route, daemon=True).start()
        yield


def _pass_on(source, target, change):
    with suppress(OSError), source, source.makefile("rb") as stream:
        while header := stream.read(8):
            target.sendall(change(header + stream.read(int.from_bytes(header[2:4]) - 8)))
