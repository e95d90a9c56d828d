"""What one router reports, beside what it should hold; and the difference."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from routefw.controller.dataplane import Verb
from routefw.controller.pcep.stacks import OUR_NAME, Entry
from routefw.controller.pcep.wire.messages import Labels, Report, Request

ANSWER_KEPT_S = 30.0
"""A path that a router has not reported by then, it has not taken."""

PLAN = ""
"""In place of an entry's key: whichever trunk the plan has to the same endpoint."""


class Difference(NamedTuple):
    """``entry`` is what is wanted, and ``report`` what the router has. One may be absent."""

    name: str
    verb: Verb
    entry: Entry | None
    report: Report | None

    @property
    def labels(self) -> Labels:
        return self.entry.policy.labels if self.entry else ()


class Answer(NamedTuple):
    """A request has no name, so only its path ties it to the report that follows."""

    endpoint: str
    labels: Labels
    key: str
    at: float


class Wishes:
    """One router's entries, by key."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = entries

    @cached_property
    def trunks(self) -> dict[str, Entry]:
        """By endpoint, the trunk of the lowest colour."""
        trunks = (entry for entry in self.entries.values() if not entry.connection)
        return {e.policy.endpoint: e for e in sorted(trunks, key=lambda e: -e.policy.color)}

    def followed(self, key: str, endpoint: str) -> Entry | None:
        return self.trunks.get(endpoint) if key == PLAN else self.entries.get(key)


class Holdings:
    """``followers`` are the router's own policies to which we gave a path: by name, its key."""

    def __init__(self) -> None:
        self.reports: dict[str, Report] = {}
        """By name."""
        self.followers: dict[str, str] = {}
        self.answers: list[Answer] = []
        self._names: dict[int, str] = {}

    def forget(self) -> None:
        """A new session tells everything again, under other numbers."""
        self.reports, self.answers, self._names = {}, [], {}

    def note(self, report: Report, wishes: Wishes) -> str:
        """Returns the policy's name, which only its first report must have."""
        known = self._names.get(report.lsp)
        name = known or report.name or f"LSP {report.lsp}"
        if report.removed:
            if known:
                del self._names[report.lsp], self.reports[known]
                self.followers.pop(known, None)
            return name
        if known is None:
            if name in self.reports:
                name = f"{name} (LSP {report.lsp})"
            self._names[report.lsp] = name
            self._recognise(name, report, wishes)
        elif not report.endpoint:
            report = replace(report, endpoint=self.reports[name].endpoint)
        self.reports[name] = report
        return name

    def _recognise(self, name: str, report: Report, wishes: Wishes) -> None:
        path = report.endpoint, report.labels
        has_bandwidth = bool(report.constraints.bytes_per_s)
        fitting = (a for a in self.answers if a[:2] == path and (a.key != PLAN) == has_bandwidth)
        if answer := next(fitting, None):
            self.answers.remove(answer)
        if OUR_NAME.fullmatch(name) or not report.delegated:
            return
        if answer:
            self.followers[name] = answer.key
        elif not (has_bandwidth or report.labels):
            self.followers[name] = PLAN
        elif has_bandwidth and name not in self.followers:
            # We may have stopped between our answer and this report.
            for entry in self.unclaimed(wishes, report):
                if entry.policy.labels == report.labels:
                    self.followers[name] = entry.key
                    return

    def unclaimed(self, wishes: Wishes, like: Request | Report | None = None) -> Iterator[Entry]:
        """The connections that the router asked for, and for which it now has no policy."""
        claimed = {key for name, key in self.followers.items() if name in self.reports}
        claimed.update(answer.key for answer in self.answers)
        for key, entry in wishes.entries.items():
            if entry.policy.color or key in claimed:
                continue
            if like is None or (
                entry.policy.endpoint == like.endpoint and math.isclose(entry.mbps, mbps_of(like))
            ):
                yield entry

    def differences(self, wishes: Wishes) -> Iterator[Difference]:
        for name, entry in wishes.entries.items():
            if not entry.policy.color:
                continue
            if (report := self.reports.get(name)) is None:
                yield Difference(name, "add", entry, None)
            elif report.labels != entry.policy.labels:
                yield Difference(name, "change", entry, report)
        for name in self.reports.keys() - wishes.entries.keys():
            if not (report := self.reports[name]).delegated:
                continue
            if name in self.followers:
                followed = wishes.followed(self.followers[name], report.endpoint)
                if (change := Difference(name, "change", followed, report)).labels != report.labels:
                    yield change
            elif OUR_NAME.fullmatch(name):
                yield Difference(name, "remove", None, report)


def mbps_of(asking: Request | Report) -> float:
    return asking.constraints.bytes_per_s * 8 / 1e6
