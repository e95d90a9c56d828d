"""Steady streams of frames into a lab, which count what they send and what arrives."""

import threading
import time
from collections import Counter

FRAME_BYTES = 1250
"""So 100 frames a second are 1 Mbit/s."""


class Senders:
    def __init__(self, lab):
        self.sent, self.arrived = Counter(), Counter()
        self._lab, self._streams = lab, {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        lab.backend.observers[:] = [self._see]

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    def send(self, name, mbps, source, target, service=None, vpn=None, flows=1, **fields):
        """Start a stream, or give it another rate. Several flows differ in their TCP ports."""
        lab, frames = self._lab, []
        for flow in range(flows):
            fields |= {"tcp_port": 1000 + flow} if flows > 1 else {}
            short = lab.frame(source, target, service, vpn, size=8, **fields)
            size = 8 + FRAME_BYTES - len(short)
            frame = lab.frame(source, target, service, vpn, size=size, **fields)
            frames.append(frame[:-16] + name.encode().ljust(16))
        port = lab.wiring.port(lab.site(source, vpn))
        self._streams[name] = port, frames, 100 * mbps, [time.monotonic(), 0]

    def _run(self):
        while not self._stopping.wait(0.005):
            for name, (port, frames, per_s, progress) in list(self._streams.items()):
                while progress[1] < (time.monotonic() - progress[0]) * per_s:
                    self._lab.backend.send(port, frames[progress[1] % len(frames)])
                    progress[1] += 1
                    self.sent[name] += 1

    def _see(self, port, _, frame):
        if port in self._lab.wiring.hosts and len(frame) > FRAME_BYTES - 8:
            self.arrived[frame[-16:].decode().strip()] += 1
