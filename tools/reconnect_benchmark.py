"""Kill a JACK dummy server under a live run, again and again: how soon is the sound back, and does memory grow?

It starts a server of its own, and needs Linux.
"""

import argparse
import os
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import hearproc
from hearproc.cli.messages import plain_errors

NAME = "hearproc-reconnect"


def start_server() -> "subprocess.Popen[bytes]":
    command = f"jackd -n {NAME} --no-realtime -d dummy -C 4 -P 2 -r 48000 -p 256"
    return subprocess.Popen(command.split(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def seconds_until(condition: Callable[[], object]) -> float:
    began = time.monotonic()
    while not condition():
        if time.monotonic() > began + 30:
            raise hearproc.HearprocError("Nothing has happened for 30 s.")
        time.sleep(0.01)
    return time.monotonic() - began


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=20)
    times, waits_s, memory_mb = parser.parse_args().times, [], []
    os.environ |= {"JACK_DEFAULT_SERVER": NAME, "JACK_NO_AUDIO_RESERVATION": "1"}
    server = start_server()
    try:
        subprocess.run(["jack_wait", "-w", "-t", "20"], check=True, capture_output=True)
        with hearproc.Live(hearproc.load_config(), "system", reconnect=True) as live:
            for _ in range(times):
                live.wait(0.6)
                memory_mb.append(resident_mb())
                server.kill()
                server.wait()
                seconds_until(lambda: live.status()["waiting"])
                time.sleep(0.5)
                server = start_server()
                waits_s.append(seconds_until(lambda: live.status()["running"]))
    finally:
        server.kill()
    print(
        f"From the server's start to the sound: {statistics.median(waits_s):.1f} s, and at most {max(waits_s):.1f} s."
    )
    print("Memory before each loss, MB:", *(f"{each:.0f}" for each in memory_mb))


if __name__ == "__main__":
    with plain_errors():
        main()
