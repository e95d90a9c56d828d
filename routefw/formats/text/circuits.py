"""The rates of circuits that go by name: OC-48, STM-64, DS-3, Fast Ethernet."""

import re
from decimal import Decimal

_STS_1_MBPS = Decimal("51.84")
_MBPS = {
    **dict.fromkeys(("t1", "ds1"), "1.544"),
    **dict.fromkeys(("t3", "ds3"), "44.736"),
    "e1": "2.048",
    "e3": "34.368",
    "e4": "139.264",
    **dict.fromkeys(("fe", "fastethernet"), "100"),
    **dict.fromkeys(("ge", "gbe", "gige", "gigabitethernet"), "1000"),
}
CIRCUIT = (
    r"(?i:(?:OC|STS|STM)[- ]?[1-9]\d{0,3}c?|DS[- ]?[13]|Fast ?Ethernet|Gigabit ?Ethernet|GigE|GbE)"
    r"|T-?[13]|E-?[134]|FE|GE"
)


def circuit_mbps(name: str) -> float | None:
    """The line rate of a circuit, or ``None`` if this names none."""
    if not re.fullmatch(CIRCUIT, name, re.IGNORECASE | re.ASCII):
        return None
    word = re.sub(r"[- ]", "", name.lower())
    if sonet := re.fullmatch(r"(oc|sts|stm)(\d+)c?", word):
        return float(_STS_1_MBPS * int(sonet[2]) * (3 if sonet[1] == "stm" else 1))
    return float(_MBPS[word])
