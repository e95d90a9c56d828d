"""A run under load, from a testbed to its checks."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

from routefw.model import Plan
from routefw_emulation.backends.base import UnsupportedError
from routefw_emulation.checks.check import Check, Witness
from routefw_emulation.checks.result import Comparison, Emulation
from routefw_emulation.load.changes import check_decisions, judge_changes
from routefw_emulation.load.judging import TOLERANCE, Judge
from routefw_emulation.load.lateness import late_packets
from routefw_emulation.load.playing import ADAPTATION, Player, Run
from routefw_emulation.load.stretches import Stretch, stretches_of
from routefw_emulation.load.summary import summarise
from routefw_emulation.load.timetable import Timetable
from routefw_emulation.testbed import Testbed

_ADVICE = "lower --rate, or use a quieter machine"


def require_queues(backend: str | None) -> None:
    if backend == "rootless" or os.geteuid() != 0:
        raise UnsupportedError(
            "--traffic needs links that the kernel shapes, and so root and backend mininet or frr; "
            "without them, `routefw evaluate` gives the model's loads and losses"
        )


def check_load(
    bed: Testbed, result: Emulation, timetable: Timetable, plans: Mapping[str, Plan]
) -> None:
    """Play a timetable, and add to ``result`` what came of it. ``plans`` are for its replans."""
    with Witness(bed.backend) as witness:
        run = Player(bed, timetable, plans).play()
    bed.progress("counting the packets")
    result.packets_sent += len(run.record.sent_s)
    result.packets_received += int(np.count_nonzero(~np.isnan(run.record.arrived_s)))
    result.notes += timetable.notes()
    if run.routing.delays_s.any():
        result.notes = [note for note in result.notes if not note.startswith("Link delays")]
        result.notes.append(
            f"Under load, {'a delay line' if run.on_delay_line else 'netem'} gave each link its "
            f"delay, less the {run.shortened_s * 1e3:.2f} ms that this machine added to a hop."
        )
    result.checks += witness.judge(_judge(run, result))


def _judge(run: Run, result: Emulation) -> list[Check]:
    if not (stretches := list(stretches_of(run))):
        reason = f"the load was never steady for long enough to measure; {_ADVICE}"
        return [Check("load: delivered", "", "inconclusive", reason=reason)]
    is_late = late_packets(run)
    late = sum(int(is_late[stretch.packets.serials].sum()) for stretch in stretches)
    late_share = late / max(sum(len(stretch.packets.demands) for stretch in stretches), 1)
    result.traffic = traffic = summarise(run, stretches, late_share)
    result.comparison.append(
        Comparison(
            "delivered under load, Mbit/s", traffic.predicted_mbps, None, traffic.delivered_mbps
        )
    )
    checks = list(Judge(run, stretches, late).checks(traffic))
    for disturbance, check in judge_changes(run):
        if not disturbance.name.startswith(ADAPTATION):
            result.faults.append(disturbance)
        checks.append(check)
    if run.timetable.adapt_s:
        checks.append(check_decisions(run))
    doubt = _doubt(run, stretches, late_share)
    return [check.doubted(doubt) for check in checks] if doubt else checks


def _doubt(run: Run, stretches: Sequence[Stretch], late_share: float) -> str | None:
    """Why the run proves nothing either way, if it does not."""
    if late_share > TOLERANCE:
        return (
            f"the machine could not keep up: it held up {late_share:.0%} of the packets; {_ADVICE}"
        )
    for change in run.changes:
        if change.name != ADAPTATION and change.settled_s > stretches[-1].start_s:
            return f"the load ended before {change.name} had been dealt with"
    if not run.is_complete:
        return f"the machine could not keep up: the sender fell behind and gave up; {_ADVICE}"
    return None
