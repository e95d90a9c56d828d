"""Puts a plan on switches through the real controller, and waits for it to deal with faults."""

import logging
from collections.abc import Iterable
from contextlib import ExitStack

from routefw.model import Fault, InputError
from routefw_emulation.backends.controller import ControllerProcess
from routefw_emulation.backends.mishaps import Mishaps
from routefw_emulation.backends.relay import Relay
from routefw_emulation.backends.switches import SwitchBackend
from routefw_emulation.sandbox import PATIENCE_S, wait_until

_log = logging.getLogger("routefw.emulation")


class SwitchControl:
    """Starts the controller, which gets ready while the backend builds the network."""

    def __init__(
        self,
        backend: SwitchBackend,
        methods: Iterable[str],
        flags: list[str],
        web: str | None,
        resources: ExitStack,
    ) -> None:
        self.backend, self.web_address = backend, web
        if web:
            flags = [*flags, "--web", self._relay_page(web, resources)]
        self.process = ControllerProcess(backend.sandbox, methods, flags)
        self.mishaps = Mishaps(backend, self.process)
        resources.callback(self.mishaps.close)

    def _relay_page(self, address: str, resources: ExitStack) -> str:
        """The controller's own loopback may be in a namespace that no browser can reach."""
        inside = self.backend.sandbox.folder / "web.sock"
        try:
            relay = Relay(address, inside, "web")
        except InputError as error:
            # What it advises are flags of `routefw serve`.
            raise InputError(str(error).partition(". Give")[0]) from None
        resources.callback(relay.close)
        self.web_address = relay.address
        _log.warning("the live page is at http://%s/", relay.address)
        return f"unix:{inside}"

    def connect(self, resources: ExitStack) -> None:
        """Point the switches, once they are built, at the controller."""
        # It stops first, or it would start to route round the links as they vanish.
        resources.callback(self.process.stop)
        self.process.connect()
        self.backend.ovs.connect(self.process.openflow, *self.backend.wiring.dpids)

    @property
    def down(self) -> frozenset[int]:
        return self.mishaps.down

    @property
    def faults(self) -> list[Fault]:
        return self.mishaps.faults

    def set_faults(self, faults: list[Fault]) -> None:
        self.mishaps.set_faults(faults)

    def settle(self, timeout_s: float) -> None:
        if self.process.running:
            wait_until(
                self._is_aware, "the controller to notice a change", min(timeout_s, PATIENCE_S)
            )
            wait_until(self._is_settled, "the controller to settle", timeout_s)

    def _is_aware(self) -> bool:
        status, wiring = self.process.connect().status(brief=True), self.backend.wiring
        dead = wiring.ports_of(x.id for x in status.links if x.state not in ("up", "drained"))
        silent, off = self.mishaps.silent, self.mishaps.off
        unheard = {link for node in silent for link in wiring.network.links_at(node)}
        connected = {each.name for each in status.switches if each.connected}
        on = wiring.bridges.keys() - off - silent
        return dead == wiring.ports_of(self.down | unheard) and connected == on

    def _is_settled(self) -> bool:
        return self.process.connect().status(brief=True).settled
