"""Choosing a device and keeping the wearer safe on it, on a real PipeWire and on ALSA's null device."""

import json
import os
import re
import subprocess
from contextlib import closing

import numpy as np
import pytest
from helpers import COMMAND
from jack_rig import require_jack
from pipewire_rig import PipeWire

from hearproc.devices.drivers import believable_latency_s
from hearproc.devices.loop_guard import WHISPER, looped_inputs


def test_monitor_ports_do_not_count_as_inputs():
    with closing(PipeWire(Stereo=2)) as server:
        errors = server.start("live", "--device", "Stereo", "--duration", 1).communicate(timeout=60)[1]
    assert "The device Stereo has 2 inputs, but microphones.channels needs 4" in errors


def test_the_real_interface_is_chosen_and_only_its_microphones_are_connected():
    with closing(PipeWire(Stereo=2, Interface=4)) as server:
        product = server.start("live", "--duration", 30)
        header = next(line for line in product.stderr if "Hz" in line or "Error" in line)
        links = server.tool("pw-link", "-l")
    assert header.startswith("Interface, 48000 Hz")
    assert "unknown" in header or float(re.search(r"claims ([\d.]+) ms", header)[1]) < 200
    sources = re.findall(r"^PortAudio:in_(\d)\n +\|<- (\S+)\n(?! )", links + "\n", re.MULTILINE)
    assert sorted(sources) == [(str(k), f"Interface-in:capture_AUX{k}") for k in range(4)]


@pytest.mark.parametrize("refused", [False, True])
def test_alsa_runs_at_48_khz_and_says_when_priority_is_refused(tmp_path, refused):
    require_jack()
    (tmp_path / ".asoundrc").write_text("pcm.nothing { type null }")
    limits = [
        "prlimit",
        "--rtprio=0",
        *(["setpriv", "--bounding-set=-sys_nice"] if os.geteuid() == 0 else []),
    ] * refused
    allowed = subprocess.run([*limits, "chrt", "-f", "1", "true"], capture_output=True).returncode == 0
    assert not (refused and allowed)
    command = (
        *limits,
        *COMMAND,
        "live",
        "--device",
        "nothing",
        "--period",
        "256",
        "--duration",
        "1",
        "--config",
        "bypass",
    )
    environment = os.environ | {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")),
    }
    result = subprocess.run(
        [*command, "--stats", tmp_path / "stats.json"], env=environment, capture_output=True, text=True, timeout=120
    )
    assert ("refused real-time priority" in result.stderr) == (not allowed), result.stderr
    assert json.loads((tmp_path / "stats.json").read_text())["sample_rate"] == 48000


def test_a_wrapped_latency_is_not_believed():
    assert believable_latency_s((0.002, 0.003)) == 0.005
    assert believable_latency_s(((2**32 - 64) / 48000, 0.003)) is None


def test_the_whisper_tells_a_loop_from_a_leak_and_from_sound():
    random, back = np.random.default_rng(0), np.roll(WHISPER, 777)
    hiss = 3e-5 * random.standard_normal(len(WHISPER))
    sixteen_bits = np.round((0.4 * (back + np.roll(back, 1)) + hiss) * 2**15) / 2**15
    heard = [back, -3 * back + hiss, sixteen_bits, 0.2 * back, 0 * back, 0.1 * random.standard_normal(len(WHISPER))]
    assert looped_inputs(np.stack(heard, axis=1)) == [0, 1, 2]
