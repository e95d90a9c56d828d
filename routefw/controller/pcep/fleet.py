"""The routers that may connect, and their sessions."""

import logging
import threading
from collections import Counter, deque
from collections.abc import Mapping
from itertools import count

from routefw.controller.dataplane import Tally
from routefw.controller.pcep.head import Head
from routefw.controller.pcep.session import Session
from routefw.controller.pcep.stacks import Identity
from routefw.controller.pcep.wire.messages import Fault, Keepalive, Reason

MAX_SESSIONS = 1000

_NEWS_KEPT = 1024
_LEVELS = {"router-connected": logging.INFO, "no-path": logging.INFO}


class Fleet:
    """Hold ``lock`` to touch a head or a session. Nobody waits while holding it.

    Until there is an inventory, a router that calls is kept waiting, and told nothing. One that is
    turned away calls less and less often, and would miss the first apply.
    """

    def __init__(self, patience_s: float) -> None:
        self.lock = threading.RLock()
        self.heads: dict[str, Head] = {}
        """By address."""
        self.news: deque[tuple[str, str, str, int]] = deque(maxlen=_NEWS_KEPT)
        """Events for the history, which is too slow to write to from here."""
        self._told: deque[tuple[str, str, str]] = deque(maxlen=_NEWS_KEPT)
        self._patience_s = patience_s
        self._sessions: dict[str, Session] = {}
        self._numbers = count()
        self._past_edits: Tally = Counter()

    @property
    def edits(self) -> Tally:
        with self.lock:
            return sum((head.edits for head in self.heads.values()), self._past_edits.copy())

    @property
    def opening(self) -> bool:
        """Whether some router has called, and has yet to tell what it holds."""
        with self.lock:
            return any(head.session and not head.ready for head in self.heads.values())

    def enrol(self, identities: Mapping[str, Identity]) -> None:
        """Take these routers, and no others."""
        with self.lock:
            for address in self.heads.keys() - identities.keys():
                self._past_edits += self.heads.pop(address).edits
            for address, identity in identities.items():
                if address not in self.heads:
                    self.heads[address] = Head(identity, self._patience_s, self._tell)
                self.heads[address].identity = identity
            for session in list(self._sessions.values()):
                self._seat(session)

    def greet(self, session: Session) -> None:
        with self.lock:
            first = self._sessions.get(session.address)
            if first and first.is_up:
                # If the router has restarted, this makes its kernel reset the old connection.
                first.send(Keepalive())
                self._turn_away(session, "it has a session already", Fault.SECOND_SESSION)
            elif not first and len(self._sessions) >= MAX_SESSIONS:
                self._turn_away(session, f"there are {MAX_SESSIONS:,} sessions already")
            else:
                if first:
                    self.part(first, "it called again")
                self._sessions[session.address] = session
                self._seat(session)

    def _seat(self, session: Session) -> None:
        if head := self.heads.get(session.address):
            if head.session is not session:
                head.attach(session)
                session.begin(next(self._numbers))
        elif self.heads:
            del self._sessions[session.address]
            self._turn_away(session, "it is not in the inventory", Reason.NONE)

    def _turn_away(self, session: Session, why: str, last: Fault | Reason | None = None) -> None:
        session.end(why, last)
        self._tell_once("router-refused", session.address, why)

    def feed(self, session: Session, data: bytes, now: float) -> None:
        with self.lock:
            news = session.feed(data, now)
            if (head := self.heads.get(session.address)) and head.session is session:
                head.hear(news, now)

    def part(self, session: Session, why: str) -> None:
        with self.lock:
            session.end(why)
            if self._sessions.get(session.address) is not session:
                return
            del self._sessions[session.address]
            if head := self.heads.get(session.address):
                self._tell(
                    head, "router-disconnected" if head.ready else "router-refused", session.ended
                )
                head.detach()

    def tick(self, now: float) -> None:
        with self.lock:
            for session in self._sessions.values():
                session.tick(now)
            for head in self.heads.values():
                head.advance(now)

    def close(self) -> None:
        with self.lock:
            while self._sessions:
                self._sessions.popitem()[1].end("the controller is stopping", Reason.NONE)

    def _tell(self, head: Head, kind: str, detail: str) -> None:
        subject = f'"{head.identity.node}"'
        if kind in ("router-connected", "router-disconnected"):
            self.news.append((kind, subject, detail, _LEVELS.get(kind, logging.WARNING)))
        else:
            self._tell_once(kind, subject, detail)

    def _tell_once(self, kind: str, subject: str, detail: str) -> None:
        """A peer that repeats itself must not fill the history."""
        if (kind, subject, detail) not in self._told:
            self._told.append((kind, subject, detail))
            self.news.append((kind, subject, detail, _LEVELS.get(kind, logging.WARNING)))
