"""The product on real PortAudio, against a JACK dummy server."""

import json
import os
import signal
import threading
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, noise, processor
from jack_rig import PERIOD, RATE, assert_replays, read, wait_for
from scipy.signal import resample_poly

from hearproc.devices.meters import Meters

LIVE = ("live", "--device", "system")


def recorded_frames(folder):
    with suppress(soundfile.LibsndfileError):
        return soundfile.info(folder / "output.wav").frames
    return 0


@pytest.mark.parametrize(
    ("preset", "marks"), [("default", []), ("paper", ["--noise", "0:1.5", "--interferer", "1.5:2"])]
)
def test_live_output_equals_processor_on_the_same_samples(rig, scene, tmp_path, preset, marks):
    sound = resample_poly(scene.mix[32000:72000], 3, 1).astype(np.float32)

    def audible(x):
        return x[np.argmax(abs(x[:, 0]) > 1e-4) :][: len(sound)]

    for attempt in range(4):  # a busy machine can lose a period between the clients; such a take says nothing
        run = tmp_path / f"run{attempt}"
        product = rig.start(*LIVE, "--config", preset, *marks, "--record", run, "--stats", tmp_path / "stats.json")
        heard = rig.play_and_capture(sound)
        product.terminate()
        assert product.wait(20) == 0
        received, sent = read(run / "input.wav"), read(run / "output.wav")
        start = np.flatnonzero(received[:, 0])[0]
        if np.array_equal(received[start:][: len(sound)], sound) and np.array_equal(audible(heard), audible(sent)):
            break

    assert np.array_equal(received[start:][: len(sound)], sound)
    stream = processor(preset, rate=RATE)
    if marks:
        stream.calibrate((0, 1.5), [(1.5, 2)])
    expected = stream.process(received)
    expected, heard = audible(expected), audible(heard)
    assert abs(expected).max() > 0.01
    assert abs(heard - expected).max() < 1e-7
    statistics = json.loads((tmp_path / "stats.json").read_text())
    assert statistics["callbacks"] * PERIOD == len(received)
    assert 0 <= statistics["xruns"] <= statistics["callbacks"]


@pytest.mark.slow
def test_keys_act_and_the_run_replays_exactly(rig, scene, tmp_path):
    earlier = processor(ROOT / "examples" / "transient_softener.yaml", rate=RATE)
    earlier.process(noise(5001))
    earlier.save_state(tmp_path / "state")
    terminal, device = os.openpty()
    rig.environment |= {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    states = "--load-state", tmp_path / "state", "--save-state", tmp_path / "state"
    config = "--config", ROOT / "examples" / "transient_softener.yaml"
    product = rig.start(*LIVE, *config, *states, "--record", tmp_path / "run", stdin=device, stdout=device)
    os.close(device)
    screen = bytearray()

    def watch():
        with suppress(OSError):
            while data := os.read(terminal, 65536):
                screen.extend(data)

    def press(keys, expected):
        screen.clear()
        os.write(terminal, keys.encode())
        wait_for(lambda: expected.encode() in screen, expected, 20)

    threading.Thread(target=watch, daemon=True).start()
    wait_for(lambda: b"left front" in screen, "the console")
    playing = threading.Thread(target=rig.play_and_capture, args=[noise(4 * RATE)])
    playing.start()
    for keys, expected in [
        ("n", "Learning the noise"),
        ("i", "Learning interferer 1"),
        ("i", "Calibrated with 1 interferer"),
        ("0\x1b[C\x1b[C", "Looking at +30"),
        ("b\x1b[B\x1b[B", "volume -2 dB"),
        ("mf", "MUTED  FROZEN"),
        ("bmfTPG", "time constant 10 s  p 0.6  interferer gain -24 dB"),
        ("\x1b[A" * 60, "volume +2 dB"),
        ("s", "Saved the state"),
        ("a", "Hearing the surroundings"),
        ("0", "Looking at +0"),
        ("r", "Hearing the surroundings"),
    ]:
        press(keys, expected)
    playing.join()
    saved = (tmp_path / "state").read_bytes()
    os.write(terminal, b"q")
    assert product.wait(20) == 0
    os.close(terminal)
    assert abs(read(tmp_path / "run" / "output.wav")).max() > 0.001
    assert_replays(tmp_path / "run")
    assert (tmp_path / "state").read_bytes() == saved
    for name in "state", "state-end":
        earlier.load_state(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "status", "message"),
    [
        ("SIGINT", 0, "Stopped by Ctrl-C"),
        ("SIGTERM", 0, "Stopped by SIGTERM"),
        ("SIGKILL", -9, ""),
        ("server", 1, "The audio device system stopped"),
    ],
)
def test_every_ending_leaves_a_valid_recording(rig, tmp_path, ending, status, message):
    product = rig.start(*LIVE, "--record", tmp_path / "run")
    wait_for(lambda: recorded_frames(tmp_path / "run") > RATE // 2, "the recording")
    rig.server.kill() if ending == "server" else product.send_signal(signal.Signals[ending])
    errors = product.communicate(timeout=20)[1]
    assert product.returncode == status
    assert message in errors
    assert "Traceback" not in errors
    assert_replays(tmp_path / "run")


def test_a_failing_disk_stops_the_recording_and_not_the_sound(rig, tmp_path):
    import resource  # Windows has none

    product = rig.start(*LIVE, "--record", tmp_path / "run", "--duration", 2, "--stats", tmp_path / "stats.json")
    resource.prlimit(product.pid, resource.RLIMIT_FSIZE, (500_001, 500_001))
    errors = product.communicate(timeout=60)[1]
    assert "The recording stopped: file too large. The sound goes on." in errors
    assert json.loads((tmp_path / "stats.json").read_text())["duration_s"] >= 2
    assert_replays(tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "messages"),
    [
        (["--device", "nonesuch"], ["no audio device nonesuch", "system (JACK"]),
        (["--device", "JACK Audio"], ["ambiguous", "system", "rig"]),
        (["--device", "system", "--set", "microphones.channels=[5,6,7,8]"], ["has 4 inputs", "needs 8"]),
        (["--device", "system", "--sample-rate", 44100], ["cannot run at 44100", "work: 48000"]),
        (["--config", "paper", "--set", "beamformer.mode=non-adaptive"], ["whole sound"]),
        (["--device", "system", "--output-device", "rig", "--duration", 0.2], ["clocks drift"]),
    ],
)
def test_a_wrong_device_gets_one_message_with_what_would_work(rig, arguments, messages):
    with rig.client() as other:
        for name in "ab":
            other.inports.register(name)
        other.activate()
        status, _, errors = rig.run("live", *arguments)
    assert status == errors.count("Error: ") == ("--duration" not in arguments)
    assert all(message in errors for message in messages), errors


def test_an_output_that_comes_back_is_refused_before_anything_is_played(rig):
    loudest = [0.0]
    with rig.client() as card:
        ears, inputs = (
            [card.inports.register(f"out_{k}") for k in "01"],
            [card.outports.register(f"in_{k}") for k in "0123"],
        )

        @card.set_process_callback
        def play(frames):
            for port, sound in zip(inputs, [*noise(frames, 2).T, *(ear.get_array() for ear in ears)], strict=True):
                port.get_array()[:] = sound
            loudest[0] = max(loudest[0], abs(ears[0].get_array()).max())

        card.activate()
        status, _, errors = rig.run("live", "--device", "rig", "--config", "bypass", "--duration", 3)
    assert status == 1
    assert "comes straight back on input 3, 4 of rig" in errors
    assert 0 < loudest[0] < 1e-4


@pytest.mark.slow
def test_a_fault_of_wiring_is_named_live_and_its_remedy_replays(rig, scene, tmp_path):
    product = rig.start(*LIVE, "--record", tmp_path / "run")
    rig.play_and_capture(resample_poly(scene.mix[32000:80000], 3, 1) * [1, 1, -1, 1])
    product.terminate()
    assert "polarity of the left rear microphone" in product.communicate(timeout=20)[1]
    assert '"control": "inverted", "value": 4' in (tmp_path / "run" / "events.jsonl").read_text()
    assert_replays(tmp_path / "run")


@pytest.mark.slow
def test_check_listens_to_a_device_and_plays_nothing(rig, scene):
    product = rig.start("check", "--device", "system", "--duration", 1.5, "--json")
    assert not rig.play_and_capture(resample_poly(scene.components["target"][32000:96000], 3, 1) * [1, -1, 1, 1]).any()
    out, errors = product.communicate(timeout=60)
    assert "Speak for 1.5 s from straight ahead" in errors
    assert json.loads(out)["settings"] == {"inverted": [2]}


@pytest.mark.slow
def test_latency_finds_a_loop_of_known_delay(rig):
    delay = 333
    with rig.client() as returning:
        # One client both takes and gives, so JACK must put one period of delay into the cycle.
        taken, given, line = returning.inports.register("in"), returning.outports.register("out"), [np.zeros(delay)]

        @returning.set_process_callback
        def loop(frames):
            given.get_array()[:], line[0] = np.split(np.concatenate([line[0], taken.get_array()]), [frames])

        returning.activate()
        product = rig.start("latency", "--device", "system", "--duration", 0.1, "--json")
        inputs, outputs = rig.product_ports(returning)
        returning.connect(outputs[0], taken)
        returning.connect(given, inputs[0])
        result = json.loads(product.communicate(timeout=60)[0])["configs"]["default"]
    assert result["loopback"]["round_trip_samples"] == processor("default", rate=RATE).latency_samples + PERIOD + delay
    assert result["loopback"]["driver_ms"] == pytest.approx((PERIOD + delay) / 48)


@pytest.mark.slow
def test_latency_says_when_there_is_no_loopback(rig):
    status, out, errors = rig.run("latency", "--device", "system")
    assert (status, out) == (1, "")
    assert "No loopback" in errors
    assert "system" in rig.run("devices")[1]


def test_latency_needs_no_hardware(tmp_path):
    printed = cli("latency", "--duration", 0.1, "--config", "paper", "--json", "--plot", tmp_path / "plot.svg")
    result = json.loads(printed)["configs"]["paper"]
    assert result["delay_ms"] == 33.5
    assert [row["period"] for row in result["callbacks"]] == [32, 64, 128, 256, 512]
    assert all(0 <= row["median_us"] <= row["p99.9_us"] <= row["max_us"] > 0 for row in result["callbacks"])
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_meters_tell_dead_duplicated_and_clipping_microphones(scene):
    meters = Meters([1, 2, 3, 4], 16000, ceiling=0.9)
    frames = np.hstack([scene.mix, scene.mix[:, :2]])[32000:48000]
    meters.add(frames)
    assert not any(meters.problems())
    frames[:, 1], frames[:, 2], frames[5, 3], frames[5, 4] = 1e-6, -0.5 * frames[:, 0], 1, 0.9
    meters.add(frames)
    assert meters.problems() == ["", "dead", "duplicates left front", "clipping", "limiting", ""]
