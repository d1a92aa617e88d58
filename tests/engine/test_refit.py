"""Changing the fitting while it runs, and the wearer's tone controls."""

import pickle

import numpy as np
import pytest
from ears import HEADROOM, amplitude, flat_gain, level_db_spl
from helpers import db, processor, tone
from scipy.signal import butter, sosfilt

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event
from hearproc.engine.state_file import snapshot
from hearproc.evaluation.tone_check import FREQUENCIES_HZ, verify

MPO = {"fitting.mpo": {"frequencies_hz": [1000], "left_db_spl": [50], "right_db_spl": [50]}}
PEAKED = {"frequencies_hz": [900, 1000, 1100], "levels_db_spl": [65], "left_db": [[0, 8, 0]], "right_db": [[0, 8, 0]]}
FITTINGS = {
    "none": {},
    "flat": flat_gain(12),
    "camfit": {"fitting.audiogram": "N3", "fitting.rule": "camfit"},
    "peaked": {"fitting.rule": "table", "fitting.table": PEAKED},
    "earphones": {"levels.earphones": {"frequencies_hz": [1000], "left_db": [-3], "right_db": [9]}},
    "levels": {"levels.output_db_spl": 122, "levels.input_db_spl": 127, **flat_gain(3)},
    "mpo": MPO,
}


def config(settings, preset="unprocessed"):
    return hearproc.load_config(preset, HEADROOM | settings)


def steps_db(ears):
    """The level in each quarter of a second."""
    return level_db_spl(ears.reshape(-1, 4000, 2).swapaxes(0, 1))


def too_fast_db(levels):
    return max((levels[b] - levels[a]).max() - 3 * (b - a) / 4 for b in range(len(levels)) for a in range(b))


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["unprocessed", "bypass"])
@pytest.mark.parametrize("first", FITTINGS)
def test_a_refit_glides_to_the_new_fitting_slowly_upwards_and_with_no_click(preset, first):
    for second in FITTINGS:
        stream, sound = hearproc.Processor(config(FITTINGS[first], preset)), tone(1000, 1, amplitude(60))
        before = stream.process(sound)
        stream.refit(config(FITTINGS[second]))
        ears = np.concatenate([before[8000:], stream.process(np.tile(sound, (16, 1)))])
        fresh = hearproc.Processor(config(FITTINGS[second], preset)).process(sound)
        assert steps_db(ears)[-1] == pytest.approx(steps_db(fresh)[-1], abs=0.1), second
        assert too_fast_db(steps_db(ears)) < 1, second
        clicks = sosfilt(butter(8, 2500, "high", fs=16000, output="sos"), ears, axis=0)[4000:]
        assert abs(clicks).max() < (0.05 if (preset, second) == ("bypass", "mpo") else 0.01) * abs(ears).max(), second


def test_a_refit_made_in_silence_is_still_slow_and_a_fall_is_quick():
    stream, sound = hearproc.Processor(config({})), tone(2000, 0.5, amplitude(50))
    stream.process(0 * sound)
    stream.refit(config(FITTINGS["camfit"]))
    stream.process(0 * sound)
    assert level_db_spl(stream.process(sound)).max() < 53.5
    stream = hearproc.Processor(config(flat_gain(30)))
    stream.refit(config(flat_gain(0)))
    assert steps_db(stream.process(sound))[1] == pytest.approx(50, abs=0.1)


def test_a_refit_unlearns_nothing_and_takes_only_the_fitting_and_the_levels(scene):
    streams = processor("default"), processor("default")
    for stream in streams:
        stream.process(scene.mix[:32000])
    streams[1].refit(
        hearproc.load_config("paper", {"output.volume_db": 9, "levels.max_output_db_spl": 95}, listener="N2")
    )
    for stream in streams:
        stream.process(scene.mix[32000:48000])
    plain, refitted = (snapshot(stream._engine).arrays for stream in streams)
    assert all(
        np.array_equal(plain[name], refitted[name]) for name in ("inverse_upper", "guided_rtf", "network_memory")
    )
    now = streams[1].config
    assert (now.beamformer.mode, now.output.volume_db, now.levels.max_output_db_spl) == ("guided", 0, 95)
    with pytest.raises(hearproc.HearprocError, match="refit needs a Config"):
        streams[1].refit("default")


def test_a_copy_made_in_mid_glide_goes_on_bit_for_bit(scene):
    stream = hearproc.Processor(config(FITTINGS["peaked"]), 48000)
    stream.process(scene.mix[:9000])
    stream.refit(config(FITTINGS["camfit"] | MPO | {"fitting.lowering": {"start_hz": 1500, "ratio": 2}}))
    stream.set("treble_db", 5)
    stream.process(scene.mix[9000:10001])
    twin = pickle.loads(pickle.dumps(stream))
    assert np.array_equal(twin.process(scene.mix[10001:40000]), stream.process(scene.mix[10001:40000]))


def test_a_state_brings_no_fitting_into_another_config(tmp_path):
    stream, sound = hearproc.Processor(config(flat_gain(30))), tone(1000, 0.1, amplitude(50))
    stream.refit(config(flat_gain(29) | {"levels.output_db_spl": 110}))
    stream.save_state(tmp_path / "state")
    other = hearproc.Processor(config({}))
    other.load_state(tmp_path / "state")
    assert level_db_spl(other.process(sound)[800:]) == pytest.approx(50, abs=0.1)


def test_the_fitting_in_use_can_be_saved_as_a_config(tmp_path):
    stream = hearproc.Processor(config({}))
    stream.refit(config(FITTINGS["camfit"] | FITTINGS["earphones"]))
    stream.set("bass_db", -4)
    stream.save_config(tmp_path / "mine.yaml")
    saved = hearproc.load_config(tmp_path / "mine.yaml")
    assert (saved.fitting, saved.levels, saved.output.bass_db) == (stream.config.fitting, stream.config.levels, -4)
    assert verify(saved, (50,)).measured_db[0, 0, FREQUENCIES_HZ.index(2000)] > 20


def guarded(events, refits, seconds, others=(), hz=1000):
    engines = {name: Engine(config(settings), 16000) for name, settings in [("a", {}), *others]}
    programs = Programs(engines)
    programs.refits = {number: config(settings) for number, settings in refits.items()}
    programs.replace_events(Event(round(16000 * time_s), *rest) for time_s, *rest in events)
    return programs, steps_db(programs.run(tone(hz, seconds, amplitude(60))))[2:, 0]


def test_under_the_guard_a_refit_stops_10_db_up_until_louder_is_allowed():
    _, levels = guarded([(1, Control.REFIT, 1), (6, Control.LOUDER, 1), (6, Control.LOUDER, 1)], {1: flat_gain(25)}, 10)
    assert levels[[20, -1]] == pytest.approx([70, 75], abs=0.2)
    assert too_fast_db(levels) < 4.5


def test_refits_and_the_volume_share_one_allowance():
    events = [(1 + n / 2, Control.REFIT, n + 1) for n in range(12)] + [(1.2, Control.VOLUME_DB, 8)]
    _, levels = guarded(events, {n + 1: flat_gain(3 * n + 3) for n in range(12)}, 10)
    assert levels.max() == pytest.approx(70, abs=0.3)
    assert too_fast_db(levels) < 4.5


def test_a_program_with_a_fitting_of_its_own_keeps_it():
    programs, _ = guarded([(0.5, Control.REFIT, 1)], {1: FITTINGS["levels"]}, 1, [("b", {}), ("c", flat_gain(-5))])
    assert [engine.config.fitting.table.left_db[0][0] for engine in programs.engines] == [3, 3, -5]
    assert {engine.config.levels.output_db_spl for engine in programs.engines} == {122}


@pytest.mark.parametrize("preset", ["unprocessed", "bypass"])
@pytest.mark.parametrize(
    ("name", "gains"),
    [("bass_db", [[6, 6], [0, 0], [0, 0]]), ("treble_db", [[0, 0], [0, 0], [6, 6]]), ("balance_db", [[-6, 0]] * 3)],
)
def test_the_tone_controls_act_where_they_should_and_leave_no_trace(preset, name, gains):
    for hz, expected in zip((160, 1000, 5000), gains, strict=True):
        stream, plain, sound = processor(preset), processor(preset), tone(hz, 0.5, 0.01)
        outputs = []
        for value in 0, 6, 0:
            stream.set(name, value)
            outputs.append((stream.process(sound), plain.process(sound)))
        assert [db(outputs[1][0][4000:, ear], outputs[1][1][4000:, ear]) for ear in (0, 1)] == pytest.approx(
            expected, abs=0.4
        )
        assert np.array_equal(outputs[2][0][4000:], outputs[2][1][4000:])
        if hz == 160:
            assert abs(np.diff(np.concatenate([ours for ours, _ in outputs])[2000:], 2, axis=0)).max() < 2e-4
