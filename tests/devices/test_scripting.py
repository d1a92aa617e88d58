"""`Live`, OSC, programs and the canceller on real PortAudio. Each script has a process of its own, as a user's has."""

import json
import socket
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, db, noise, processor
from jack_rig import RATE, assert_replays, read, script, wait_for
from pythonosc.udp_client import SimpleUDPClient
from scipy.signal import resample_poly

from hearproc.dsp.control_table import Control
from hearproc.files.recording import open_recording

EXAMPLES = ROOT / "examples"


def osc_port(product):
    line = next(line for line in product.stderr if "Listening for OSC" in line)
    assert "127.0.0.1" in line
    return int(line.split()[-1].rstrip("."))


def events(folder, control):
    lines = map(json.loads, (folder / "events.jsonl").read_text().splitlines()[1:])
    return [line["value"] for line in lines if line["control"] == control]


def test_a_script_sets_reads_saves_and_records(rig, scene, tmp_path):
    out, errors = script(
        rig,
        f"""
        import json
        sound = {str(scene.folder / "mix.flac")!r}
        with hearproc.Live(hearproc.load_config(), "system", sound, {{"b": "quality"}}, "run") as live:
            live.set("program", "b")
            live.set("volume_db", -6)
            assert (live.get("program"), live.get("volume_db")) == ("b", -6)
            live.wait(0.5)
            assert live.signals()["mask"].shape == (513,)
            live.set("volume_db", 40)
            assert live.get("volume_db") <= -2
            with pytest.raises(hearproc.HearprocError, match="no program 'c'"):
                live.set("program", "c")
            live.save_state("state")
            print(json.dumps(live.status()))
        with pytest.raises(hearproc.HearprocError, match="closed"):
            live.set("mute", 1)
        """,
        tmp_path,
    )
    status, manual = json.loads(out), (ROOT / "docs" / "experiments.md").read_text(encoding="utf-8")
    assert [key for key in status if f"`{key}`" not in manual] == []
    assert (status["running"], status["latency_samples"]) == (True, 1536)
    assert status["levels_dbfs"]["left front"] > -50
    assert "padded to the longest, 32.0 ms" in errors
    processor("default").load_state(tmp_path / "state")
    assert_replays(tmp_path / "run")


def test_a_file_plays_in_a_loop(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", sound := noise(10001), RATE, "FLOAT")
    status, _, errors = rig.run("live", "--input", tmp_path / "in.wav", "--duration", 0.7, "--record", tmp_path / "run")
    assert status == 0, errors
    assert np.array_equal(read(tmp_path / "run" / "input.wav")[:30003], np.tile(sound, (3, 1)))


def test_the_blinded_trial_runs_and_replays(rig, scene, tmp_path):
    arguments = EXAMPLES / "blind_trial.py", tmp_path / "run", "system", scene.folder / "mix.flac"
    product = rig.start(*arguments, command=[sys.executable], stdin=subprocess.PIPE)
    out, errors = product.communicate("1\n2\n3\n", timeout=60)
    assert product.returncode == 0, errors
    assert "cardioid" not in out.split("{")[0] + errors
    key, ratings = (json.loads((tmp_path / "run" / f"{name}.json").read_text()) for name in ("key", "ratings"))
    assert sorted(key.values()) == ["cardioid", "given as a, in config.yaml", "unprocessed"]
    assert key["abc"[int(ratings["cardioid"]) - 1]] == "cardioid"
    assert events(tmp_path / "run", "program") == [0, 1, 2]
    assert_replays(tmp_path / "run")


def test_osc_from_another_process_switches_and_survives_rubbish(rig, scene, tmp_path):
    programs = "--program", "b=cardioid", "--program", "c=unprocessed"
    product = rig.start(
        "live", "--input", scene.folder / "mix.flac", *programs, "--osc", 0, "--record", tmp_path / "run"
    )
    port = osc_port(product)

    def switch(name):
        command = [sys.executable, EXAMPLES / "osc_switch.py", str(port), name]
        return subprocess.run(command, capture_output=True, text=True, timeout=30)

    assert "Hearing b" in switch("b").stdout
    assert "no program 'x'" in switch("x").stderr
    client, random = SimpleUDPClient("127.0.0.1", port), np.random.default_rng(0)
    with socket.socket(type=socket.SOCK_DGRAM) as raw:
        bundle = b"#bundle\0" + bytes(8)
        for packet in b"", b"/hearproc/mute\0\0,f\0\0", bundle + struct.pack(">i", -4), *map(random.bytes, range(300)):
            raw.sendto(packet, ("127.0.0.1", port))
    for value in float("nan"), 1e9, "loud", *[40.0] * 3000:
        client.send_message("/hearproc/volume_db", value)
    wait_for(lambda: "Hearing c" in switch("c").stdout, "the flood to pass")
    product.terminate()
    assert "Traceback" not in product.communicate(timeout=20)[1]
    assert set(events(tmp_path / "run", "program")) == {1, 2}
    assert max(events(tmp_path / "run", "volume_db")) <= 10
    programs, source = open_recording(tmp_path / "run")
    volumes = []
    for block in np.split(sound := np.concatenate(list(source.blocks())), range(48, len(sound), 48)):  # 1 ms
        programs.run(block)
        volumes.append(programs.main.chain.controls.wanted[Control.VOLUME_DB])
    assert next(each for each in volumes if each > 0) <= 4
    assert 0 < np.subtract(volumes[50:], volumes[:-50]).max() <= 4.3
    assert_replays(tmp_path / "run")


@pytest.mark.slow
def test_the_example_beamformer_runs_live_on_four_microphones(rig, tmp_path):
    behind = noise(RATE + 3, 1)
    behind = resample_poly(resample_poly(behind, 1, 4), 8, 1)  # at twice the rate, so that 5 samples are 18 mm
    sound = np.repeat(np.hstack([behind[:-5], behind[5:]])[::2], 2, axis=1).astype(np.float32)
    product = rig.start(
        "live", "--device", "system", "--config", EXAMPLES / "endfire.yaml", "--record", tmp_path / "run"
    )
    rig.play_and_capture(np.concatenate([sound, sound[:, [2, 3, 0, 1]]]))
    product.terminate()
    assert product.wait(20) == 0
    ears = read(tmp_path / "run" / "output.wav")[np.flatnonzero(read(tmp_path / "run" / "input.wav")[:, 0])[0] :]
    assert db(ears[4800:43200], sound[4800:43200, :2]) < -15
    assert abs(db(ears[RATE:][4800:43200], sound[4800:43200, :2])) < 1
    assert_replays(tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize(("enabled", "volume_db"), [(True, 20), (False, 20), (True, 40)])
def test_the_canceller_holds_a_loop_through_jack(rig, scene, tmp_path, enabled, volume_db):
    """At 20 dB of volume, the loop's gain is 12 dB over 1. Its delay is JACK's own."""
    speech, position, past = resample_poly(scene.mix[32000:], 3, 1) * 0.02, [0], [np.zeros((24, 2))]
    path = np.hanning(25) * np.cos(2 * np.pi * 3000 * np.arange(25) / RATE)
    path *= 0.4 / abs(np.fft.rfft(path, 1024)).max()
    with rig.client() as card:
        card.blocksize = 512
        ears = [card.inports.register(f"out_{k}") for k in "01"]
        microphones = [card.outports.register(f"in_{k}") for k in "0123"]

        @card.set_process_callback
        def play(frames):
            past[0] = np.concatenate([past[0][-24:], np.stack([ear.get_array() for ear in ears], axis=1)])
            block = speech.take(position[0] + np.arange(frames), axis=0, mode="wrap")
            for m, port in enumerate(microphones):
                port.get_array()[:] = block[:, m] + np.convolve(past[0][:, m % 2], path, "valid")
            position[0] += frames

        card.activate()
        settings = (
            "--config",
            "unprocessed",
            "--set",
            f"output.volume_db={volume_db}",
            "--set",
            f"feedback.enabled={enabled}",
        )
        duration = "--duration", 6 if (held := enabled and volume_db == 20) else 2
        status, _, errors = rig.run("live", "--device", "rig", *settings, *duration, "--record", tmp_path / "run")
    assert status == 0, errors
    peak = abs(read(tmp_path / "run" / "output.wav")[4 * RATE * held :]).max()
    assert 0.005 < peak < 0.1 if held else peak > 0.5
    assert held or ("Howl: the gain was turned down" in errors) == enabled
    assert_replays(tmp_path / "run")
