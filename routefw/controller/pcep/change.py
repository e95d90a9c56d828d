"""Replaces the policies of the plan, or of one connection; or else puts the old ones back."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Self

from routefw.controller.dataplane import Tally
from routefw.controller.errors import LimitError, NotReadyError, SwitchError, refuse_if_any
from routefw.controller.intent.record import Numbering
from routefw.controller.pcep.fleet import Fleet
from routefw.controller.pcep.head import Head
from routefw.controller.pcep.holdings import Holdings, Wishes
from routefw.controller.pcep.session import MAX_POLICIES
from routefw.controller.pcep.stacks import OUR_NAME, Entry
from routefw.routing.policies import Policy

_POLL_S = 0.005


class Replacement:
    """Gives some routers new ``wishes``, by address. Those that are ``required`` must confirm.

    Any other gets the difference when it can take it, and one that is prompt is waited for if
    this ``waits``. ``keep`` is called on success.
    """

    def __init__(
        self,
        fleet: Fleet,
        wishes: Mapping[str, Wishes],
        required: Collection[str],
        numbers: tuple[Numbering, Numbering],
        keep: Callable[[], None],
        *,
        waits: bool = True,
    ) -> None:
        self.old_numbers, self.numbers = numbers
        self.sent: Tally = Counter()
        self._fleet, self._keep, self._waits = fleet, keep, waits
        self._new = {fleet.heads[address]: own for address, own in wishes.items()}
        self._required = {fleet.heads[address]: address for address in required}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._keep()

    def preview(self) -> Tally:
        """A router that is away is taken to hold what it last reported."""
        with self._fleet.lock:
            found = (head.holdings.differences(own) for head, own in self._new.items())
            return Counter(difference.verb for differences in found for difference in differences)

    def clashes(self) -> bool:
        return False

    def make(self) -> None:
        """A policy has no path to lay ahead of it. So this only refuses what cannot succeed."""
        with self._fleet.lock:
            refuse_if_any(list(absences(self._required)))
            slow = (head.identity.node for head in self._required if head.slow)
            refuse_if_any([f'router "{node}" does not answer' for node in slow])
            refuse_if_any(list(self._excesses()), LimitError)
            refuse_if_any(list(self._obstacles()), NotReadyError)

    def _excesses(self) -> Iterator[str]:
        for head in self._required:
            wanted = {key for key, entry in self._new[head].entries.items() if entry.policy.color}
            if (total := len(wanted | head.holdings.reports.keys())) > MAX_POLICIES:
                node = head.identity.node
                yield f'router "{node}" would have {total:,} policies, of at most {MAX_POLICIES:,}'

    def _obstacles(self) -> Iterator[str]:
        for head in self._required:
            # FRR reports a configured policy under its own name and its candidate path's.
            taken = {found[0] for name in head.holdings.reports if (found := OUR_NAME.match(name))}
            for difference in head.holdings.differences(self._new[head]):
                if difference.name in self._new[head].entries:
                    problem = head.obstacle(difference)
                    if difference.verb == "add" and difference.name in taken:
                        problem = "the router has it in its configuration; remove it there"
                    if problem:
                        yield _sentence(head, difference.name, problem)

    def move(self) -> None:
        before = self._fleet.edits
        with self._fleet.lock:
            unplanned = [head for head in self._new if head.wishes is None]
            old = {head: head.wishes or _as_found(head.holdings) for head in self._new}
            for head in self._required:
                head.retry()
        try:
            self._bring_to(self._new, self._required, removing=False)
        except BaseException:
            self._bring_to(old, {}, removing=True)
            with self._fleet.lock:
                for head in unplanned:
                    head.wish(None)
            raise
        self._bring_to(self._new, {}, removing=True)
        self.sent = self._fleet.edits - before

    def _bring_to(
        self, wishes: Mapping[Head, Wishes], required: Mapping[Head, str], *, removing: bool
    ) -> None:
        with self._fleet.lock:
            for head, own in wishes.items():
                head.wish(own, removing=removing)
        while True:
            with self._fleet.lock:
                for head in wishes:
                    head.advance(time.monotonic())
                failures = [*absences(required), *_refusals(required, wishes)]
                waited_for = (head for head in wishes if head in required or not head.slow)
                if not (failures or (self._waits and any(head.busy for head in waited_for))):
                    return
            refuse_if_any(failures, SwitchError)
            time.sleep(_POLL_S)


def absences(heads: Mapping[Head, str]) -> Iterator[str]:
    """A sentence for each of these routers, given with its address, that cannot take policies."""
    for head, address in heads.items():
        if not head.ready:
            how = (
                "has not yet reported its policies" if head.session else "is not connected by PCEP"
            )
            why = f" ({head.parting})" if head.parting else ""
            yield f'router "{head.identity.node}" at {address} {how}{why}'


def _refusals(heads: Collection[Head], wishes: Mapping[Head, Wishes]) -> Iterator[str]:
    for head in heads:
        for name, (_, problem) in head.refused.items():
            if name in wishes[head].entries:
                yield _sentence(head, name, problem)


def _sentence(head: Head, name: str, problem: str) -> str:
    return f'policy {name} on "{head.identity.node}": {problem}'


def _as_found(holdings: Holdings) -> Wishes:
    """Before the first plan, policies with our names are another database's."""
    found = ((OUR_NAME.fullmatch(name), report) for name, report in holdings.reports.items())
    policies = (Policy("", "", int(name[1]), name[2], had.labels) for name, had in found if name)
    return Wishes({policy.name: Entry(policy) for policy in policies})
