"""Keeps one router's policies as they should be. Only its own report confirms an edit."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

from routefw.controller.dataplane import Tally
from routefw.controller.pcep.holdings import (
    ANSWER_KEPT_S,
    PLAN,
    Answer,
    Difference,
    Holdings,
    Wishes,
)
from routefw.controller.pcep.session import MAX_POLICIES, Session
from routefw.controller.pcep.stacks import Entry, Identity
from routefw.controller.pcep.wire import messages as m

PROMPT_S = 2.0
"""A router that has confirmed nothing for this long is waited for only when it must be."""

MAX_UNCONFIRMED, MAX_UNREPORTED = 128, 512
"""Edits and answers that may be on their way. FRR garbles what follows 64 KB in one read."""

_REQUESTS_FOLLOW_S = 0.3
"""A router that lost its paths asks for them just after its synchronization."""
_REPORT_FOLLOWS_S = 5.0
"""FRR reports a path some three seconds after the reply."""
_LAST_SRP = 0xFFFFFFFE


class Sent(NamedTuple):
    difference: Difference
    srp: int


class Head:
    """A head end. ``tell`` takes an event's kind and detail. The caller holds the fleet's lock."""

    def __init__(
        self, identity: Identity, patience_s: float, tell: Callable[["Head", str, str], None]
    ) -> None:
        self.identity = identity
        self.session: Session | None = None
        self.offer: m.Open | None = None
        """What it said of itself in its last session."""
        self.ready = False
        self.parting = ""
        """Why its last session ended."""
        self.holdings = Holdings()
        self.wishes: Wishes | None = None
        """``None`` until a plan is for this router. Till then nothing of it is touched."""
        self.removing = True
        self.pending: list[Difference] = []
        self.refused: dict[str, tuple[m.Labels, str]] = {}
        """By name: the labels that it did not take, and why. They are not sent again unasked."""
        self.edits: Tally = Counter()
        self.stale = False
        """``pending`` must be worked out again."""
        self._patience_s, self._tell = patience_s, tell
        self._sent: dict[str, Sent] = {}
        self._srps = count()
        self._now = self._progress_at = 0.0

    @property
    def depth(self) -> int | None:
        return self.offer.depth if self.offer else None

    @property
    def busy(self) -> bool:
        unrefused = any(difference.name not in self.refused for difference in self.pending)
        return self.ready and (self.stale or bool(self._sent) or unrefused)

    @property
    def slow(self) -> bool:
        return bool(self._sent) and self._now - self._progress_at > PROMPT_S

    def wish(self, wishes: Wishes | None, *, removing: bool = True) -> None:
        self.wishes, self.removing, self.stale = wishes, removing, True

    def retry(self) -> None:
        self.refused, self.stale = {}, True

    def attach(self, session: Session) -> None:
        self.detach()
        self.session = session
        self.holdings.forget()

    def detach(self) -> None:
        if self.session:
            self.parting = self.session.ended
        self.session, self.ready, self._sent, self.refused, self.pending = None, False, {}, {}, []

    def hear(self, news: Iterable[m.Report | m.Error], now: float) -> None:
        self._now = now
        for item in news:
            self.stale = True
            if isinstance(item, m.Error):
                self._hear_error(item)
                continue
            name = self.holdings.note(item, self.wishes or Wishes({}))
            if sent := self._sent.get(name):
                self._judge(sent, item)
        if self.session and len(self.holdings.reports) > MAX_POLICIES:
            self.session.end(f"it has over {MAX_POLICIES:,} policies", m.Fault.TOO_MUCH_STATE)

    def _hear_error(self, error: m.Error) -> None:
        said = f"error {error.kind}/{error.value}"
        if sent := next((sent for sent in self._sent.values() if sent.srp == error.srp), None):
            self._settle(sent, f"the router answered with {said}")
        else:
            self._tell(self, "router-error", said)

    def _judge(self, sent: Sent, report: m.Report) -> None:
        difference = sent.difference
        if report.removed or (difference.verb != "remove" and report.labels == difference.labels):
            self._settle(sent)
        elif difference.verb == "add" and not (report.labels and report.srp == sent.srp):
            self._settle(sent)  # It was there all along, and now can be updated.
        elif report.srp == sent.srp and difference.verb != "remove":
            self._settle(
                sent, f"the router made {list(report.labels)} of {list(difference.labels)}"
            )

    def _settle(self, sent: Sent, problem: str = "") -> None:
        name = sent.difference.name
        del self._sent[name]
        self._progress_at, self.stale = self._now, True
        if problem:
            self.refused[name] = sent.difference.labels, problem
            self._tell(self, "policy-failed", f"{name}: {problem}")

    def advance(self, now: float) -> None:
        """Do what is due."""
        self._now, session, holdings = now, self.session, self.holdings
        if session is None or session.ended or session.synced_at is None:
            return
        if not self.ready:
            if now < session.synced_at + _REQUESTS_FOLLOW_S:
                return
            self.ready, self.stale, self.offer, self.parting = True, True, session.peer, ""
            for name in holdings.followers.keys() - holdings.reports.keys():
                del holdings.followers[name]
            self._tell(self, "router-connected", f"{len(holdings.reports)} policies reported")
        if self._sent and now - self._progress_at > self._patience_s:
            for sent in list(self._sent.values()):
                self._settle(sent, self._silence(sent.difference))
        if holdings.answers:
            holdings.answers = [a for a in holdings.answers if now - a.at < ANSWER_KEPT_S]
            self.stale = True
        if self.wishes is None:
            self.pending, self.stale = [], False
            return
        for request in self._answerable(session) if session.requests else ():
            self._answer_by_plan(request, self.wishes)
        if self.stale:
            self._reconcile(session, self.wishes)

    def _awaited(self) -> list[Answer]:
        return [a for a in self.holdings.answers if self._now - a.at < _REPORT_FOLLOWS_S]

    def _answerable(self, session: Session) -> list[m.Request]:
        """Those with a bandwidth wait for the method instead."""
        unbooked = (r for r in session.requests.values() if not r.constraints.bytes_per_s)
        return list(islice(unbooked, max(MAX_UNREPORTED - len(self._awaited()), 0)))

    def _silence(self, difference: Difference) -> str:
        text = f"the router did not report it in {self._patience_s:g} s"
        if difference.verb == "add" and difference.entry:
            text += f"; it may have another policy of colour {difference.entry.policy.color} there"
        return text

    def _answer_by_plan(self, request: m.Request, wishes: Wishes) -> None:
        """The request may be for a policy of ours, whose path timed out while we were away."""
        lost = (
            entry
            for name, entry in wishes.entries.items()
            if entry.policy.color and entry.policy.endpoint == request.endpoint
            if name not in self.holdings.reports
        )
        entry = wishes.trunks.get(request.endpoint) or next(lost, None)
        self.answer(request, entry or "the plan has no trunk there", PLAN)

    def answer(self, request: m.Request, entry: Entry | str, key: str) -> None:
        """With an entry's path, or with none for a reason."""
        if self.session is None:
            return
        problem = entry if isinstance(entry, str) else self._unfit(entry, request.constraints)
        if isinstance(entry, str) or problem or request.duplex:
            if self.session.reply(request, ()):
                self.stale, why = True, problem or "a policy leads one way only"
                self._tell(self, "no-path", f"to {request.endpoint}: {why}")
        elif self.session.reply(request, labels := entry.policy.labels):
            self.holdings.answers.append(Answer(request.endpoint, labels, key, self._now))
            self.stale = True

    def _unfit(self, entry: Entry, asked: m.Constraints) -> str:
        # FRR would cut a stack short without a word.
        if self.depth and (labels := len(entry.policy.labels)) > self.depth:
            return f"it needs {labels} labels, and the router now takes {self.depth}"
        return entry.breach(asked)

    def obstacle(self, difference: Difference) -> str:
        """Why an edit is not to be sent, or ``""``."""
        entry, report = difference.entry, difference.report
        if report and not report.delegated:
            return "the router has not delegated it to this controller"
        if difference.verb == "add" and self.offer and not self.offer.initiates:
            return "the router takes no policies from a PCE; in FRR, set pce-initiated"
        return (
            self._unfit(entry, report.constraints if report else m.Constraints()) if entry else ""
        )

    def _reconcile(self, session: Session, wishes: Wishes) -> None:
        found, self.stale = self.holdings.differences(wishes), False
        self.pending = [each for each in found if self.removing or each.verb != "remove"]
        self.refused = {
            each.name: refusal
            for each in self.pending
            if (refusal := self.refused.get(each.name)) and refusal[0] == each.labels
        }
        # What seems to be missing may be among the policies that it is asking about.
        awaited = {answer.endpoint for answer in self._awaited()}
        awaited.update(
            r.endpoint for r in session.requests.values() if not r.constraints.bytes_per_s
        )
        for each in self.pending:
            if len(self._sent) >= MAX_UNCONFIRMED:
                break
            if each.name in self._sent or each.name in self.refused:
                continue
            if problem := self.obstacle(each):
                self.refused[each.name] = each.labels, problem
                self._tell(self, "policy-failed", f"{each.name}: {problem}")
            elif not (each.verb == "add" and each.entry and each.entry.policy.endpoint in awaited):
                self._send(session, each)

    def _send(self, session: Session, difference: Difference) -> None:
        name, verb, entry, report = difference
        srp, labels = next(self._srps) % _LAST_SRP + 1, difference.labels
        if report and verb == "remove":
            session.send(m.Remove(srp, report.lsp))
        elif report:
            session.send(m.Update(srp, report.lsp, labels))
        elif entry:
            ends = self.identity.router_id, entry.policy.endpoint
            session.send(m.Initiate(srp, name, *ends, entry.policy.color, labels))
        self.edits[verb] += 1
        if report and verb == "change" and not labels:
            # FRR drops a path that is taken away, but never reports a policy that has none.
            self.hear([replace(report, labels=(), state=0)], self._now)
            return
        if not self._sent:
            self._progress_at = self._now
        self._sent[name] = Sent(difference, srp)
