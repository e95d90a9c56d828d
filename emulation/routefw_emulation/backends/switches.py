"""What the backends that forward with Open vSwitch share."""

from abc import abstractmethod
from typing import ClassVar, Literal

from routefw_emulation.backends.base import Backend
from routefw_emulation.backends.openvswitch import OpenVSwitch
from routefw_emulation.backends.wiring import Port, Wiring


class SwitchBackend(Backend):
    """Each node is a bridge of a private Open vSwitch."""

    datapath: ClassVar[Literal["dummy", "netdev"]]

    def __init__(self, ovs: OpenVSwitch, wiring: Wiring) -> None:
        super().__init__(ovs.sandbox, wiring)
        self.ovs = ovs

    @abstractmethod
    def swap(self, one: Port, other: Port) -> None:
        """Have two ports of one bridge exchange their cables, which are unplugged."""

    def flush_cache(self) -> None:
        self.ovs.flush_cache()

    def await_turn(self) -> None:
        # The switch accepts a new control connection only once a turn.
        self.ovs.appctl("version")
