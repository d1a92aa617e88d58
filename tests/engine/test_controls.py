"""Controls by name, programs, and the view inside."""

import math

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, db, noise, processor, tone

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event


def programs(*presets, events=()):
    together = Programs({name: Engine(hearproc.load_config(name), 16000) for name in presets}, presets[0])
    together.replace_events(events)
    return together


@pytest.mark.parametrize("order", ["3 4 1 2", "3,4,1,2", [3, 4, 1, 2], (3.0, 4.0, 1.0, 2.0), 0o2222])
def test_microphones_are_reordered_as_a_person_writes_it(order):
    stream, x = processor("unprocessed"), noise(8000)
    stream.set("reordered", order)
    assert np.allclose(stream.process(x)[-1000:], x[-1064:-64, 2:], atol=1e-5)
    with pytest.raises(hearproc.HearprocError, match="each of the microphones 1 to 4 once"):
        stream.set("reordered", "1 1 2 3")


def test_a_control_is_set_read_and_heard():
    stream, x = processor("unprocessed"), noise(8000)
    stream.set("volume_db", -6)
    assert stream.get("volume_db") == -6
    assert db(stream.process(x)[4000:], x[3936:-64, :2]) == pytest.approx(-6, abs=0.01)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("volume", 0, "Did you mean volume_db"),
        ("volume_db", 41, "from -80 to 40"),
        ("volume_db", math.nan, "from -80 to 40"),
        ("mute", "yes", "takes a number"),
        ("period", 4, "from -1 to 3"),
        ("program", "b", "no program"),
    ],
)
def test_a_wrong_control_is_refused(name, value, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        processor("unprocessed").set(name, value)


def test_a_look_stays_fixed_in_the_room(scene):
    stream = processor("default")
    stream.set("look_deg", 40)
    stream.process(scene.mix[:320])
    stream.set("yaw_deg", 70)
    stream.process(scene.mix[320:8000])
    assert stream.get("look_deg") == 40
    assert stream.signals()["direction_deg"] == pytest.approx(-30, abs=15)


def test_a_program_that_comes_back_has_adapted_meanwhile(scene):
    x, events = scene.mix[:96000], [Event(8000, Control.PROGRAM, 1), Event(80000, Control.PROGRAM, 0)]
    y = programs("default", "cardioid", events=events).run(x)
    assert np.allclose(y[64000:80000], processor("cardioid").process(x)[64000:80000], atol=1e-6)
    assert db(y[81000:] - processor("default").process(x)[81000:], y[81000:]) < -20


def test_a_shorter_delay_is_padded_so_that_a_switch_between_equals_is_silent():
    together = programs("unprocessed", "bypass", events=[Event(2000, Control.PROGRAM, 1)])
    assert together.latency_samples == 512
    assert np.allclose(together.run(noise(6000))[512:], noise(6000)[:-512, :2], atol=1e-6)


def test_a_switch_does_not_click():
    x = tone(500, 3, 0.1) * [1, 1, -1, -1]
    y = programs("unprocessed", "cardioid", events=[Event(8008, Control.PROGRAM, 1)]).run(x)[4000:, 0]
    assert db(y[-1000:], y[:1000]) > 6
    assert abs(np.diff(y, 2)).max() < 1.05 * abs(np.diff(y[-1000:], 2)).max()


@pytest.mark.parametrize("control", [Control.PROGRAM, Control.BYPASS])
def test_loudness_matching_hides_which_side_is_processed(scene, control):
    def level_db(matched):
        events = [Event(0, Control.MATCH_LOUDNESS, matched)]
        sides = [programs("default", "unprocessed", events=[*events, Event(0, control, side)]) for side in (0, 1)]
        return db(*(each.run(scene.mix[32000:160000])[64000:] for each in sides))

    assert level_db(0) < -3
    assert abs(level_db(1)) < 1.2


@pytest.mark.parametrize("preset", ["default", "paper", "cardioid", "unprocessed"])
def test_the_signals_have_their_documented_names_and_shapes(scene, preset):
    stream = processor(preset)
    stream.process(scene.mix[:64000])
    signals, manual = stream.signals(), (ROOT / "docs" / "experiments.md").read_text(encoding="utf-8")
    assert all(f"`{name}`" in manual and isinstance(value, np.ndarray) for name, value in signals.items())
    assert signals["frequencies_hz"].shape == signals["mask"].shape == signals["gains"].shape == (257,)
    assert (signals["rtf"].shape, signals["filters"].shape) == ((257, 4), (257, 2, 4))
    if preset == "cardioid":
        assert np.allclose(
            np.einsum("fem,fm->fe", signals["filters"].conj(), signals["microphones"]), signals["ears"], atol=1e-4
        )
    if preset == "default":
        assert abs(signals["direction_deg"]) < 15
        assert 0 <= signals["mask"].min() < signals["mask"].max() <= 1


def test_kept_signals_are_those_of_a_processor_and_change_no_sound(scene, tmp_path):
    soundfile.write(tmp_path / "in.wav", scene.mix[:48000], 16000, "FLOAT")
    cli("process", tmp_path / "in.wav", tmp_path / "a.wav", "--signals", tmp_path / "s.npz", "--signals-every", 0.5)
    cli("process", tmp_path / "in.wav", tmp_path / "b.wav")
    assert np.array_equal(*(soundfile.read(tmp_path / name)[0] for name in ("a.wav", "b.wav")))
    stream = processor("default")
    stream.process(scene.mix[:40000])
    with np.load(tmp_path / "s.npz") as kept:
        assert kept["times_s"].tolist() == [0.5, 1, 1.5, 2, 2.5, 3]
        assert np.array_equal(kept["mask"][4], stream.signals()["mask"])
