"""Whether routers kept their configuration, advertise it, and drew the model's routes from it."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path

from routefw_emulation.backends.frr import forwarding
from routefw_emulation.backends.frr.control import RouterControl, has_policies
from routefw_emulation.backends.frr.router import FrrRouter
from routefw_emulation.checks.check import Check

_DATABASE = "TE database"
_POLICY = re.compile(
    r"^Endpoint: (\S+)\s+Color: (\d+).*\n(?:  [ *].*\n)*?  \* .*?Segment-List: (\S+)", re.MULTILINE
)
_SEGMENT_LIST = re.compile(r"^  segment-list (\S+)\n((?:   .*\n)*)", re.MULTILINE)


def check_routers(routers: RouterControl) -> Iterator[Check]:
    yield _check_configuration(routers)
    if routers.had_faults:
        yield Check.not_run(_DATABASE, "FRR may leave a link out of it once that has been down")
    else:
        what = "routers and links that are imported as they were built"
        yield Check.counting(_DATABASE, what, routers.database_verdicts())
    yield check_kernel_routes(routers)
    if has_policies(routers.configured):
        yield _check_policies(routers)
        yield forwarding_not_run()


def forwarding_not_run(name: str = "forwarding") -> Check:
    has_mpls = Path("/proc/sys/net/mpls").exists()
    why = "backend frr leaves the kernel's MPLS off" if has_mpls else "this kernel has no MPLS"
    proof = "--backend mininet --encoding sr sends labelled packets"
    return Check.not_run(name, f"the plan needs labels, and {why}; {proof}")


def _check_configuration(routers: RouterControl) -> Check:
    lab, count, problems = routers.lab, 0, []
    for wanted in routers.configured.routers:
        parts = (lab.igp_daemon, [*wanted.igp_lines()]), ("pathd", [*wanted.policy_lines()])
        for daemon, lines in parts:
            count += len(lines)
            missing = lab.routers[wanted.name].lacks(daemon, lines) if lines else []
            problems += [f'router {wanted.name} lacks "{line}"' for line in missing]
    what = "lines of the plan in the running configurations"
    return Check.of("configuration", what, count, count - len(problems), problems)


def check_kernel_routes(routers: RouterControl, name: str = "kernel routes") -> Check:
    """Every router's next hops to every other, whether or not a demand goes there."""
    lab, verdicts = routers.lab, []
    for node, table in forwarding.modelled(lab, routers.plan.igp_weights, routers.down).items():
        found = forwarding.in_kernel(lab, node)
        labels = {
            lab.inventory.interfaces[link.id].name: lab.network.label(link.id)
            for link in lab.network.out_links[node]
        }
        for target in (other for other in lab.network.index if other != node):
            right = table[target].interfaces if target in table else frozenset()
            got, due = (_shown(hops, labels) for hops in (found.get(target, ()), right))
            problem = f"router {node} sends traffic for {target} over {got}, not {due}"
            verdicts.append(None if got == due else problem)
    return Check.counting(name, "pairs of routers with the model's next hops", verdicts)


def _shown(interfaces: Collection[str | None], labels: dict[str | None, str]) -> str:
    return " and ".join(sorted(labels.get(name, f"{name}") for name in interfaces)) or "no link"


def _check_policies(routers: RouterControl) -> Check:
    verdicts: list[str | None] = []
    for wanted in routers.configured.routers:
        reported = _reported(routers.lab.routers[wanted.name])
        for policy in wanted.policies:
            labels = reported.pop((policy.color, policy.endpoint), None)
            trunk = routers.plan.scenario.demand(policy.demand).name
            problem = f"trunk {trunk}: {wanted.name} has the labels {labels}, not {policy.labels}"
            verdicts.append(None if labels == policy.labels else problem)
        verdicts += (
            f"router {wanted.name} has a policy of colour {color} to {endpoint} that is not planned"
            for color, endpoint in reported
        )
    return Check.counting(
        "policies", "policies that routers report with the plan's labels", verdicts
    )


def _reported(router: FrrRouter) -> dict[tuple[int, str], tuple[int, ...]]:
    """The labels of each policy's best path. Its listing names only the segment list."""
    lists = dict(_SEGMENT_LIST.findall(router.ask("pathd", "write terminal")))
    return {
        (int(color), endpoint): tuple(map(int, re.findall(r"label (\d+)", lists.get(name, ""))))
        for endpoint, color, name in _POLICY.findall(
            router.ask("pathd", "show sr-te policy detail")
        )
    }
