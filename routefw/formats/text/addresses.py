"""Datapath ids, IP prefixes and addresses, and MAC addresses, checked as they are read."""

import ipaddress
import re
from collections.abc import Callable
from functools import partial

from routefw.model import InputError

_HEXADECIMAL_DPID = re.compile(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){7}")


def parse_dpid(value: object) -> int:
    """Decimal; or hexadecimal, with 0x, with colons, or as the 16 digits that switches print."""
    text = str(value).strip().lower()
    if isinstance(value, str) and _HEXADECIMAL_DPID.fullmatch(text):
        return int(text.replace(":", ""), 16)
    if not re.fullmatch(r"[0-9]{1,20}", text) or int(text) >= 2**64:
        raise InputError(f'"{text:.40}" is not a datapath id, such as 7 or 0x1f')
    return int(text)


def _checked_address(parse: Callable[[str], object], example: str, value: object) -> str:
    try:
        parse(str(value))
    except ValueError:
        raise InputError(f'"{value!s:.40}" is not of the form {example}') from None
    return str(value)


def parse_mac(value: object) -> str:
    if not re.fullmatch(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){5}", str(value), re.IGNORECASE):
        raise InputError(f'"{value!s:.40}" is not a MAC address, such as 02:00:00:00:00:01')
    return str(value)


parse_prefix = partial(_checked_address, ipaddress.ip_network, "10.0.1.0/24")
parse_address = partial(_checked_address, ipaddress.ip_interface, "10.0.1.1")
