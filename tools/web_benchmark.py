"""Measure the pages against a live run: from a click to the sound, frames a second, and xruns with three pages open.

It needs Chromium, the extra `test`, and a running JACK server. The output is heard by a second JACK client.
"""

import argparse
import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import jack
import numpy as np
from pythonosc.udp_client import SimpleUDPClient
from releases import ROOT

sys.path.append(str(ROOT / "tests"))
from browser_rig import DESKTOP, PHONE, chromium, find, printed_links, visit

_SILENT_DB = -60
_COUNT_FRAMES = """
const [seconds, done] = arguments, canvas = document.querySelector("#input canvas.picture").getContext("2d");
const draw = canvas.drawImage.bind(canvas), end = performance.now() + 1000 * seconds;
let drawn = false, frames = 0;
canvas.drawImage = (...all) => ((drawn = true), draw(...all));
(function frame() {
  frames += drawn;
  drawn = false;
  performance.now() < end ? requestAnimationFrame(frame) : done(frames / seconds);
})();
"""
_NOTE_CLICKS = "addEventListener('click', (e) => (window.clicked = performance.timeOrigin + e.timeStamp), true)"


@contextmanager
def live_run(sound: Path, osc_port: int) -> Iterator[list[str]]:
    """Gives the links of the experimenter's page and of the wearer's."""
    command = [sys.executable, "-m", "hearproc", "live", "--input", str(sound), "--device", "system", "--web", "0"]
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--osc", str(osc_port)], **options) as product:
        try:
            yield printed_links(product, 2)
        finally:
            product.send_signal(signal.SIGINT)
            product.communicate()


def click_delays_ms(browser: Any, clicks: int) -> list[list[float]]:
    """From a click on Mute until the output has faded to silence, and from one on Unmute until it sounds again."""
    loud_at: list[float] = []
    delays: list[list[float]] = [[], []]
    with closing(jack.Client("ear", no_start_server=True)) as ear:
        port = ear.inports.register("left")

        @ear.set_process_callback
        def listen(frames: int) -> None:
            if abs(port.get_array()).max() > 10 ** (_SILENT_DB / 20):
                loud_at.append(time.time() + frames / ear.samplerate)

        ear.activate()
        ear.connect(ear.get_ports("PortAudio", is_output=True)[0], port)
        browser.execute_script(_NOTE_CLICKS)
        for click in range(2 * clicks):
            del loud_at[:-1]
            find(browser, "#unmute" if click % 2 else "#mute").click()
            time.sleep(0.7)
            heard_at = loud_at[1 if click % 2 else -1]
            delays[click % 2].append(1000 * heard_at - browser.execute_script("return clicked"))
    return delays


def xruns_in(seconds: float, osc_port: int) -> int:
    def count() -> int:
        client.send_message("/hearproc/status", [])
        return int(json.loads(next(client.get_messages(5)).params[0])["xruns"])

    client = SimpleUDPClient("127.0.0.1", osc_port)
    time.sleep(2)  # for the pages to load
    before = count()
    time.sleep(seconds)
    return count() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", type=Path, help="four microphones, such as the demo's mix.flac")
    parser.add_argument("--duration", type=float, default=15, help="seconds a turn")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--osc", type=int, default=9000, help="a free port, on which the xruns are asked for")
    arguments = parser.parse_args()
    with live_run(arguments.sound, arguments.osc) as (panel, wearer), chromium() as browser:
        windows, xruns = [], dict[int, list[int]]({0: [], 3: []})
        for _ in range(3):
            browser.switch_to.new_window("window")
            windows.append(browser.current_window_handle)
        for _ in range(arguments.rounds):
            for count, links in (0, ["about:blank"] * 3), (3, [wearer, panel, panel]):
                for window, link in zip(windows, links, strict=True):
                    browser.switch_to.window(window)
                    visit(browser, link, PHONE if link == wearer else DESKTOP)
                xruns[count].append(xruns_in(arguments.duration, arguments.osc))
        for count, counts in xruns.items():
            print(f"xruns in each {arguments.duration:g} s with {count} pages open: {counts}")
        print(f"frames a second, with three open: {browser.execute_async_script(_COUNT_FRAMES, 10):.1f}")
        for end, delays in zip(("silence", "sound again"), click_delays_ms(browser, 20), strict=True):
            print(f"from a click on Mute to {end}: median {np.median(delays):.0f} ms, longest {max(delays):.0f} ms")


if __name__ == "__main__":
    main()
