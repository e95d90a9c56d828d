"""Entries in the syntax of ``ovs-ofctl``."""

from typing import Any

from routefw.controller.openflow.compiler.entries import (
    ANY_PORT,
    CONTROLLER,
    COOKIE,
    FIELDS,
    IN_PORT,
    Action,
    Bucket,
    Entry,
    Flow,
    Group,
)
from routefw.controller.openflow.compiler.extensions import FIRST_FRAGMENT, LEARNT, LESSONS

_FIELD_NAMES = {"ipv4_src": "ip_src", "ipv4_dst": "ip_dst"}
_RESERVED_PORTS: dict[int | str, str] = {IN_PORT: "in_port", CONTROLLER: "controller"}


def as_text(entry: Entry) -> str:
    """A line for ``add-flows``, ``add-groups`` or ``add-meter``."""
    if isinstance(entry, Flow):
        return _flow(entry)
    if isinstance(entry, Group):
        return ",".join([f"group_id={entry.id},type={entry.type}", *map(_bucket, entry.buckets)])
    band = f"type=drop,rate={entry.rate_kbps},burst_size={entry.burst_kbit}"
    return f"meter={entry.id},kbps,burst,band={band}"


def _flow(flow: Flow) -> str:
    steps = [
        *([] if flow.meter is None else [f"meter:{flow.meter}"]),
        *map(_action, flow.actions),
        *([] if flow.metadata is None else [f"write_metadata:{flow.metadata}"]),
        *([] if flow.goto is None else [f"goto_table:{flow.goto}"]),
    ]
    place = f"cookie={COOKIE:#x},table={flow.table},priority={flow.priority}"
    match = [_field(name, value) for name, value in flow.match]
    return ",".join([place, *match, f"actions={','.join(steps) or 'drop'}"])


def _field(name: str, value: Any) -> str:
    if name == "eth_type":
        return f"eth_type={value:#06x}"
    if name == "ip_frag":
        return f"ip_frag={'first' if value == FIRST_FRAGMENT else 'later'}"
    if name == "vlan_vid" and isinstance(value, int):
        return f"vlan_tci={value:#06x}/0x1fff"
    text = "/".join(map(str, value)) if isinstance(value, tuple) else value
    return f"{_FIELD_NAMES.get(name, name)}={text}"


def _action(action: Action) -> str:
    kind, value = action
    if kind in FIELDS:
        return f"set_field:{value}->{kind}"
    if kind == "output" and value in _RESERVED_PORTS:
        return _RESERVED_PORTS[value]
    if kind in ("push_mpls", "pop_mpls", "push_vlan"):
        return f"{kind}:{value:#06x}"
    if kind == "move":
        return f"move:{value[0]}[]->{value[1]}[]"
    if kind in ("push", "pop"):
        return f"{kind}:{value}[]"
    if kind == "resubmit":
        return f"resubmit(,{value})"
    if kind == "multipath":
        hashed, basis, choices, field = value
        return f"multipath({hashed},{basis},modulo_n,{choices},0,{field}[0..15])"
    if kind == "learn":
        return _learn(value)
    return kind if kind in ("pop_vlan", "dec_mpls_ttl") else f"{kind}:{value}"


def _learn(name: str) -> str:
    lesson = LESSONS[name]
    terms = [
        f"table={lesson.table},priority={lesson.priority},cookie={LEARNT:#x},delete_learned",
        f"hard_timeout={lesson.lifetime_s},limit={lesson.limit}",
        *(f"{field}={value}" for field, value in lesson.constants),
        *(f"{field}[]={source}[]" for field, source in lesson.matches),
        *(f"load:{source}[]->{field}[0..{bits - 1}]" for field, source, bits in lesson.loads),
    ]
    return f"learn({','.join(terms)})"


def _bucket(bucket: Bucket) -> str:
    weight = f"weight:{bucket.weight}," if bucket.weight else ""
    watch = "" if bucket.watch_port == ANY_PORT else f"watch_port:{bucket.watch_port},"
    return f"bucket={weight}{watch}actions={','.join(map(_action, bucket.actions))}"
