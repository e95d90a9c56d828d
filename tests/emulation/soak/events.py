"""What operators, cables and machines do to a lab, drawn from a seed."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import count

from routefw import Request
from routefw.api import ControllerError
from tests.emulation.soak.lab import CABLES, NODES, SCENARIO

HITLESS = "apply", "admit", "release", "kill", "kill_at_work"
KINDS = (*HITLESS, "admit", "flap", "cut", "recable", "hush", "silence", "power_off", "drain")

_MOST_TROUBLES = 3
_UNDER_TROUBLE = "FAILED_PRECONDITION", "ABORTED"


class Events:
    """Each kind of event is a method. One that lasts is a trouble, until it is mended."""

    def __init__(self, bed, plans, random, log):
        self._bed, self._plans, self._random, self._log = bed, plans, random, log
        self._names = (f"call-{n}" for n in count(1))
        self._asked = []
        self._hushed = set()
        self._troubled = False
        self.troubles = {}
        """What is wrong now, and how to mend it."""
        self.held = set()
        """The connections that the controller must have."""
        self.doubtful = set()
        """Those that it may have, since it died before it answered."""

    @property
    def silent(self):
        return {subject for kind, subject in self.troubles if kind == "silence"}

    def begin_round(self):
        """Mend some of what is wrong. Returns whether all was well."""
        self._troubled = bool(self.troubles)
        for trouble in list(self.troubles):
            if self._random.random() < 0.5 or len(self.troubles) >= _MOST_TROUBLES:
                self._mend(trouble)
        return not self._troubled

    def happen(self, kind):
        self._troubled |= kind not in HITLESS
        getattr(self, f"_{kind}")()
        time.sleep(self._random.choice((0, 0, 0.02, 0.2)))

    def end_round(self):
        for node in self._hushed - self.silent:
            self._log(f"{node} speaks again")
            self._bed.silence(node, silent=False)
        self._hushed.clear()
        self._revive()

    def undo_all(self):
        for trouble in list(self.troubles):
            self._mend(trouble)
        self._bed.settle(timeout_s=60)
        self._troubled = False
        for name in sorted(self.held):
            self._hang_up(name)
        self._bed.apply(self._plans[0])

    def _trouble(self, kind, subject, cause, mend):
        if (kind, subject) not in self.troubles:
            self._log(f"{kind} {subject}")
            cause()
            self.troubles[kind, subject] = mend

    def _mend(self, trouble):
        self._log("mend {} {}".format(*trouble))
        self.troubles.pop(trouble)()

    def _revive(self):
        if not self._bed.controller_running:
            self._log("restart the controller")
            self._bed.repair("controller")
            self._troubled = True  # Its switches have yet to find it.

    @contextmanager
    def _request(self, what):
        """While something is wrong the controller may decline, but never break."""
        self._revive()
        self._log(what)
        try:
            yield
        except ControllerError as error:
            if not (self._troubled and error.code in _UNDER_TROUBLE):
                raise
            self._log(f"  declined: {error}")

    def _apply(self):
        plan = self._random.choice(self._plans)
        with self._request(f"apply {plan.method or 'segments'}"):
            self._bed.apply(plan, wait_s=1)

    def _call(self):
        demand = self._random.choice([d for d in SCENARIO.demands if d.service == "voice"])
        mbps = self._random.choice((1.0, 3.0, 4.0))
        self._asked.append(name := next(self._names))
        ends = demand.source, demand.target
        return name, Request(*ends, mbps, mbps, "voice", demand.vpn, demand.duplex)

    def _admit(self):
        for name, request in [self._call() for _ in range(4)]:
            with self._request(f"admit {name}: {request.key}, {request.effective_mbps}"):
                if self._bed.admit(name, request).admitted:
                    self.held.add(name)

    def _release(self):
        for name in self._random.sample(self._asked, min(len(self._asked), 3)):
            self._asked.remove(name)
            self._hang_up(name)

    def _hang_up(self, name):
        if name in self.held:
            with self._request(f"release {name}"):
                self._bed.release(name)
                self.held.remove(name)

    def _kill(self):
        if self._bed.controller_running:
            self._log("kill the controller")
            self._bed.fail("controller")

    def _kill_at_work(self):
        plan, calls = self._random.choice(self._plans), [self._call() for _ in range(3)]
        after_s = self._random.uniform(0, 0.1)
        self._revive()
        self._bed.controller.wait_until_serving()
        self._log(f"apply {plan.method or 'segments'} and admit {[name for name, _ in calls]}, but")
        self.doubtful.update(name for name, _ in calls)

        def admit():
            for name, request in calls:
                if self._bed.admit(name, request).admitted:
                    self.held.add(name)

        # Their errors stay in the futures: a request to a dying controller may end in any way.
        with ThreadPoolExecutor(2) as clients:
            clients.submit(self._bed.apply, plan, wait_s=1)
            clients.submit(admit)
            time.sleep(after_s)
            self._kill()

    def _link(self):
        return ",".join(self._random.choice(CABLES))

    def _flap(self):
        fault = f"link:{self._link()}"
        self._log(f"flap {fault}")
        for _ in range(self._random.randint(1, 4)):
            for change in self._bed.fail, self._bed.repair:
                change(fault)
                time.sleep(self._random.uniform(0, 0.1))

    def _fault(self, fault):
        bed = self._bed
        self._trouble("fail", fault, partial(bed.fail, fault), partial(bed.repair, fault))

    def _cut(self):
        self._fault(f"link:{self._link()}")

    def _power_off(self):
        self._fault(f"switch:{self._random.choice(NODES)}")

    def _recable(self):
        node = self._random.choice(NODES)
        ends = self._random.sample([c.replace(node, "") for c in CABLES if node in c], 2)
        if not any(kind == "swap" for kind, _ in self.troubles):
            swap = partial(self._bed.swap_cables, node, *ends)
            self._trouble("swap", f"{node}'s cables to {ends}", swap, swap)

    def _hush(self):
        """A silence that ends with the round, often before the controller gives up."""
        self._log(f"hush {(node := self._random.choice(NODES))}")
        self._hushed.add(node)
        self._bed.silence(node)

    def _silence(self):
        silence = partial(self._bed.silence, node := self._random.choice(NODES))
        self._trouble("silence", node, silence, partial(silence, silent=False))

    def _drain(self):
        link = self._link()

        def ask(verb):
            with self._request(f"  ctl {verb}"):
                getattr(self._bed.controller, verb)(link)

        self._trouble("drain", link, partial(ask, "drain"), partial(ask, "restore"))
