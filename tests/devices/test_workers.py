"""Python stages on real PortAudio: in time, late, dead, and edited."""

import json
import os
import signal
import time

import numpy as np
import pytest
import soundfile
from helpers import cli, db, noise, tone
from jack_rig import RATE, assert_replays, read, script, wait_for

# It has a memory, so a replay must know just which blocks it saw.
STAGE = """
import os, time
from pathlib import Path
import numpy as np

def prepare(frequencies_hz, hop_s):
    return np.zeros(1), hop_s

def process({arguments}, state, hop_s):
    if not state[0]:
        Path("worker.new").write_text(str(os.getpid()))
        Path("worker.new").replace("worker.pid")
    state += hop_s
    {changed}[:] *= {gain} * (1 + 0.05 * np.sin(7 * state[0]))
    {more}
"""
ARGUMENTS = {"waveform": "block", "mask": "microphones, mask", "beamformer": "microphones, ears"}


def write_stage(folder, place="ears", gain=0.1, more="pass"):
    arguments = ARGUMENTS.get(place, place)
    text = STAGE.format(arguments=arguments, changed=arguments.split()[-1], gain=gain, more=more)
    (folder / "stage.py").write_text(text)


def set_up(folder, place="ears", deadline="120", more="pass", sound=None):
    write_stage(folder, place, more=more)
    preset = "default" if place == "mask" else "unprocessed"
    stage = f"{{source: stage.py, place: {place}, python: true, deadline_ms: {deadline}}}"
    (folder / "stage.yaml").write_text(f"extends: {preset}\nstages: [{stage}]\n")
    soundfile.write(folder / "in.wav", tone(500, 1, 0.2, RATE) if sound is None else sound, RATE, "FLOAT")
    return "live", "--device", "system", "--input", "in.wav", "--config", "stage.yaml", "--record", "run"


def worker(folder):
    return int(wait_for(lambda: (folder / "worker.pid").exists() and (folder / "worker.pid").read_text(), "a worker"))


def lives(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return stat.read().split()[2] != "Z"
    except OSError:
        return False


def levels(folder):
    """Of the tone in each 10 ms, between the fades at both ends."""
    sound = read(folder / "run" / "output.wav")[RATE // 2 : -RATE // 4, 0]
    return abs(sound[: len(sound) // 480 * 480]).reshape(-1, 480).max(axis=1)


def play(rig, folder, text, **options):
    start = f"live = hearproc.Live(hearproc.load_config('stage.yaml'), 'system', 'in.wav', record='run', **{options})"
    helpers = (
        "import json, os, pathlib\ndef until(condition):\n    while not condition(live.status()): live.wait(0.05)\n"
    )
    ending = "live.close(); print(json.dumps(live.status()))"
    return json.loads(script(rig, "\n".join([helpers, start, text, ending]), folder)[0])


@pytest.mark.parametrize(
    "place", ["waveform", *(pytest.param(x, marks=pytest.mark.slow) for x in ("microphones", "mask", "beamformer"))]
)
def test_what_is_heard_live_is_what_a_file_gives(rig, tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    set_up(tmp_path, place, deadline="400", sound=noise(RATE))
    status = play(rig, tmp_path, "live.wait(1.5)\nlive.save_state('state')")
    assert status["stage_blocks"] > 500
    assert status["stage_misses"] == 0
    assert np.load("state")["stage_1"][0] == pytest.approx(1.5, abs=0.5)
    assert_replays(tmp_path / "run")
    cli("process", "run/input.wav", "file.wav", "--config", "stage.yaml")
    heard, file = read("run/output.wav")[status["latency_samples"] :], read("file.wav")
    assert np.array_equal(heard[: RATE // 2], file[: RATE // 2])
    assert place == "mask" or db(heard[: RATE // 2], noise(RATE // 2, 2)) < -15


@pytest.mark.parametrize(
    ("place", "more"),
    [
        ("waveform", "if state[0] > 1 and not os.path.exists('once'): Path('once').touch(); os._exit(1)"),
        pytest.param("ears", "if 1 < state[0] <= 1 + hop_s: time.sleep(2)", marks=pytest.mark.slow),
        pytest.param("ears", "assert not 1 < state[0] < 2", marks=pytest.mark.slow),
        pytest.param(
            "waveform",
            "if state[0] > 1 and not os.path.exists('once'): Path('once').touch(); time.sleep(999)",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["dies", "sleeps", "raises", "hangs"],
)
def test_the_own_sound_stands_in_until_the_stage_is_back_and_the_replay_is_exact(
    rig, tmp_path, monkeypatch, place, more
):
    monkeypatch.chdir(tmp_path)
    set_up(tmp_path, place, more=more)
    status = play(
        rig,
        tmp_path,
        "until(lambda status: status['stage_misses'] > 250)\n"
        "until(lambda status: live.wait(0.6) or status['stage_misses'] == live.status()['stage_misses'])",
    )
    assert status["stage_restarts"] == ("once" in more)
    heard = levels(tmp_path)
    assert heard.max() == pytest.approx(0.2, rel=0.03)
    assert 0.017 < heard.min() <= heard[-1] < 0.023
    assert np.diff(heard).max() < 0.012
    assert_replays(tmp_path / "run")


@pytest.mark.slow
@pytest.mark.parametrize("more", ["pass", "time.sleep(999)", "import re; re.match('(a+)+$', 'a' * 99 + 'b')"])
def test_no_worker_outlives_a_parent_that_is_killed(rig, tmp_path, more):
    product = rig.start(*set_up(tmp_path, more=more), cwd=tmp_path)
    pid = worker(tmp_path)
    assert lives(pid)
    os.kill(product.pid, signal.SIGKILL)
    wait_for(lambda: not lives(pid), "the worker to end", timeout_s=20)


def test_live_chooses_a_deadline_and_prints_the_line(rig, tmp_path):
    product = rig.start(*set_up(tmp_path, deadline="null"), "--duration", 1, "--stats", "stats.json", cwd=tmp_path)
    errors = product.communicate(timeout=60)[1]
    assert product.returncode == 0, errors
    (line,) = (line for line in errors.splitlines() if line.strip().startswith("deadline_ms: "))
    deadline_ms, status = int(line.split()[1]), json.loads((tmp_path / "stats.json").read_text())
    assert deadline_ms > 1000 * status["period"] / RATE
    assert status["latency_samples"] == RATE // 1000 * (4 + deadline_ms + deadline_ms % 2)
    assert line.strip() + ".0" in (tmp_path / "run" / "config.yaml").read_text()
    assert f"missed {status['stage_misses']} of" in errors
    assert not lives(worker(tmp_path))


@pytest.mark.slow
def test_an_edit_is_faded_in_under_the_guard_and_a_broken_one_shows_its_line(rig, tmp_path):
    product = rig.start(*set_up(tmp_path), "--watch", "--stats", "stats.json", cwd=tmp_path)
    first = worker(tmp_path)
    for more, message in ("1 +", "SyntaxError at line 15"), ("1 / 0", "ZeroDivisionError at line 15"):
        write_stage(tmp_path, gain=0.5, more=more)
        assert message in next(line for line in product.stderr if "edit was not taken" in line)
        assert lives(first)
    write_stage(tmp_path, gain=0.5)
    wait_for(lambda: not lives(first), "the old worker to go")
    time.sleep(5.5)
    product.send_signal(signal.SIGINT)
    product.communicate(timeout=20)
    assert json.loads((tmp_path / "stats.json").read_text())["stage_reloads"] == 1
    heard_db = 20 * np.log10(levels(tmp_path) / 0.2)
    assert heard_db.min() > -21.5
    assert heard_db[-1] == pytest.approx(-6, abs=1)
    assert (heard_db[50:] - heard_db[:-50]).max() < 4 + 1.5 + 1  # in half a second, with the stage's own swing


@pytest.mark.slow
def test_a_saved_model_file_is_loaded_and_a_stage_can_be_blinded(rig, tmp_path):
    set_up(tmp_path, more="ears[:] *= GAIN\nGAIN = float(Path('gain.txt').read_text())")
    (tmp_path / "gain.txt").write_text("1")
    text = (
        "live.set('program', next(label for label, name in live.key.items() if name == 'a')); live.wait(1.5)\n"
        "pathlib.Path('gain.txt').write_text('0.1'); until(lambda status: status['stage_reloads']); live.wait(1)"
    )
    status = play(rig, tmp_path, text, watch=True, blind=True, programs={"b": "unprocessed"})
    assert status["beamformer"] is None
    assert levels(tmp_path)[-1] == pytest.approx(0.002, rel=0.1)


@pytest.mark.slow
def test_latency_gives_the_whole_delay_and_the_workers_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    set_up(tmp_path, "waveform", deadline="10")
    report = json.loads(cli("latency", "--config", "stage.yaml", "--sample-rate", 16000, "--duration", 0.1, "--json"))
    result = report["configs"]["stage.yaml"]
    assert result["delay_ms"] == 4 + 2 + 10
    assert [(row["place"], row["block_ms"], row["deadline_ms"]) for row in result["workers"]] == [("waveform", 2, 10)]
