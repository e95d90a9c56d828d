"""Finds the moments at which a switch's flow counters are right.

A switch brings them up to date in steps: Open vSwitch does so twice a second. A reading in between
is stale by an unknown time, which may be a quarter of a two-second interval. So the ingress table's
total, which is cheap, is watched until it steps, and the reading is dated by that step.
"""

import math
from dataclasses import dataclass

_USUAL_LAG_S = 0.75
_LONGEST_LAG_S = 6.0
_LEAST_STEP_S, _LEAST_STEP_PACKETS = 0.1, 4
"""Less traffic than this is no step: the first packet of each flow is counted at once."""
_SETTLING_POLLS = 3
"""A step may take a while. Counters that go on rising for longer do not lag at all."""
_RECENT_S = 30.0
_BUSY_PER_S = 10.0
"""Packets at the edge ports. Fewer may be the hosts' own chatter."""
_IN_VAIN_S = 600.0


@dataclass
class Trend:
    """What earlier readings say of one switch."""

    packets: int = -1
    per_s: float | None = None
    read_at: float = -math.inf
    changed_at: float = -math.inf
    is_receiving: bool = False
    """Its edge ports, whose counters hardly lag, have had traffic between the last two looks."""
    waited_in_vain_at: float = -math.inf
    _received: int = 0
    _received_at: float = -math.inf

    def note_total(self, packets: int, at: float) -> None:
        since_s = max(at - self.read_at, _LEAST_STEP_S)
        self.per_s = max(packets - self.packets, 0) / since_s if since_s < _RECENT_S else None
        if packets != self.packets:
            self.packets, self.changed_at = packets, at
        self.read_at = at

    def note_received(self, packets: int, at: float) -> None:
        self.is_receiving = packets - self._received > _BUSY_PER_S * max(
            at - self._received_at, 0.5
        )
        self._received, self._received_at = packets, at

    def expects_a_step(self, at: float) -> bool:
        """Traffic that belongs to no trunk brings none, and must not hold up every reading."""
        return self.is_receiving and at - self.waited_in_vain_at > _IN_VAIN_S


class Watch:
    """The wait for one switch's next step."""

    def __init__(self, trend: Trend, packets: int, at: float) -> None:
        self._trend = trend
        self._first = self._packets = packets
        self._started_at = self._polled_at = at
        self._stepped_at: float | None = None
        self._largest = self._polls_since = 0
        self._is_idle = packets == trend.packets and at - trend.changed_at > _USUAL_LAG_S
        # With nothing to go by, only a whole period shows which rise is the step.
        self._least = math.inf
        if trend.per_s is not None and at - trend.read_at < _RECENT_S:
            self._least = max(trend.per_s * _LEAST_STEP_S, _LEAST_STEP_PACKETS)

    def is_over(self, packets: int, at: float) -> bool:
        """Given each poll of the total in turn."""
        rise, waited_s = abs(packets - self._packets), at - self._started_at
        if rise and 2 * rise >= self._largest:
            self._stepped_at, self._largest = (self._polled_at + at) / 2, max(rise, self._largest)
        self._packets, self._polled_at = packets, at
        if abs(packets - self._first) >= self._least or (rise and waited_s > _USUAL_LAG_S):
            self._least, self._polls_since = 0, self._polls_since + 1
            return not rise or self._polls_since > _SETTLING_POLLS
        if self._stepped_at is not None or not self._trend.expects_a_step(at):
            return waited_s > _USUAL_LAG_S or (self._is_idle and self._stepped_at is None)
        if waited_s > _LONGEST_LAG_S:
            self._trend.waited_in_vain_at = at
        return waited_s > _LONGEST_LAG_S

    def counted_at(self, packets: int, at: float) -> float:
        """When the counters were right that added up to ``packets`` when read at ``at``."""
        stepped_again = 2 * (packets - self._packets) >= self._largest
        return at if self._stepped_at is None or stepped_again else self._stepped_at
