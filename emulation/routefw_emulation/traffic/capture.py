"""Keeps every frame seen, in one pcap file for each link and host."""

import re
import struct
from collections import defaultdict
from pathlib import Path

from routefw.model import InputError
from routefw_emulation.backends.wiring import Port, Wiring

_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
_BUFFER_BYTES = 1 << 18


class Capture:
    """Files are named ``link-ID-SOURCE-TARGET.pcap`` and ``host-NAME.pcap``."""

    def __init__(self, folder: Path, wiring: Wiring) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._files = {port: folder / f"{name}.pcap" for port, name in _names(wiring).items()}
            for file in self._files.values():
                file.write_bytes(_FILE_HEADER)
        except OSError as error:
            raise InputError(f"cannot keep captures in {folder}: {error.strerror}") from None
        self._buffers: defaultdict[Port, bytearray] = defaultdict(bytearray)

    def record(self, port: Port, time_s: float, frame: bytes) -> None:
        seconds, microseconds = divmod(round(time_s * 1e6), 1_000_000)
        buffer = self._buffers[port]
        buffer += struct.pack("<IIII", seconds, microseconds, len(frame), len(frame)) + frame
        if len(buffer) > _BUFFER_BYTES:
            self._flush(port)

    def close(self) -> None:
        for port in list(self._buffers):
            self._flush(port)

    def _flush(self, port: Port) -> None:
        buffer = self._buffers.pop(port)
        if port in self._files:
            with self._files[port].open("ab") as file:
                file.write(buffer)


def _names(wiring: Wiring) -> dict[Port, str]:
    def plain(name: str) -> str:
        return re.sub(r"\W+", "_", name)[:24]

    return {port: f"host-{host.name}" for port, host in wiring.hosts.items()} | {
        wiring.ends[link.id][0]: f"link-{link.id}-{plain(link.source)}-{plain(link.target)}"
        for link in wiring.network.links
    }
