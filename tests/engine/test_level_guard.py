"""No command raises the level at the ears faster or further than the volume may rise."""

from functools import cache

import numpy as np
import pytest
from helpers import db, noise
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.named_controls import NAMES
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event, control_range

RATE, WINDOW = 16000, 4000
LOSS = {"frequencies_hz": [250, 4000], "left_db_hl": [70, 70], "right_db_hl": [70, 70]}
LINEUPS = {
    "guided": [("focus", {}), ("cardioid", {"output.volume_db": 30}), ("unprocessed", {"fitting.audiogram": LOSS})],
    "fixed": [("cardioid", {}), ("fixed", {"output.volume_db": -20}), ("bypass", {})],
    "alone": [("classic", {})],
}


def played(lineup, sound, events, block=10**9):
    configs = [hearproc.load_config(*each) for each in lineup]
    programs = Programs({name: Engine(config, RATE) for name, config in zip("abc", configs, strict=False)})
    programs.replace_events(Event(round(time_s * RATE), control, value) for time_s, control, value in events)
    return np.concatenate([programs.run(sound[start : start + block]) for start in range(0, len(sound), block)])


@cache
def steady(seconds=6):
    """A noise from ahead, whose level in a quarter of a second varies by a few tenths of a dB."""
    length = seconds * RATE
    hz = np.fft.rfftfreq(length, 1 / RATE)[:, None]
    spectrum = np.fft.rfft(noise(length, 1), axis=0) * ((hz > 150) & (hz < 2500)) / np.sqrt(1 + hz / 500)
    delays = np.exp(-2j * np.pi * hz * [0, 0, 5e-5, 5e-5])
    return (0.05 * np.fft.irfft(spectrum * delays, axis=0) + noise(length, seed=1, level=1e-5)).astype(np.float32)


def levels_db(ears):
    return 10 * np.log10((ears.reshape(-1, WINDOW, 2).astype(float) ** 2).mean(axis=(1, 2)) + 1e-30)


def commands(control):
    low, high = control_range(control, hearproc.load_config())
    high = {Control.PROGRAM: 2, Control.INVERTED: 15, Control.EXCLUDED: 15, Control.VOLUME_DB: 10}.get(control, high)
    values = (
        st.integers(int(low), int(high)) if control.row.whole else st.sampled_from([low, high]) | st.floats(low, high)
    )
    return st.tuples(st.integers(6, 18).map(lambda quarter: quarter / 4), st.just(control), values)


@pytest.mark.parametrize("lineup", LINEUPS)
@settings(max_examples=25, phases=[Phase.generate])
@given(events=st.lists(st.one_of([commands(control) for control in NAMES.values()]), min_size=4, max_size=14))
def test_no_commands_raise_the_level_faster_or_further_than_the_volume(lineup, events):
    levels, heard, muted = levels_db(played(LINEUPS[lineup], steady(), events)), [], 0
    for window in range(4, len(levels)):
        now = {control: value for time_s, control, value in events if time_s == window / 4}
        muted = now.get(Control.MUTE, muted)
        if not (muted or now.keys() & {Control.MUTE, Control.FADE_IN}):  # the way back from silence is no rise
            heard.append(window)
    # Nor is the end of a moment's dip, as when the beamformer learns anew.
    rises = [levels[b] - max(levels[a - 1 : a + 1]) - 3 * (b - a) / 4 for a in heard for b in heard if a < b]
    assert max(rises, default=0) < 5
    assert levels.max() < levels_db(steady()[:, :2]).mean() + 11


def test_taking_back_a_rise_that_was_held_back_leaves_no_hole_and_no_bump():
    events = [(1, Control.VOLUME_DB, -60), (2, Control.VOLUME_DB, 10), (3, Control.VOLUME_DB, -55)]
    levels = levels_db(played(LINEUPS["alone"], steady(), events))
    assert levels[12:].max() < levels[11] + 1
    assert levels[13:].min() > levels[3] - 55 - 3


@pytest.mark.parametrize(
    ("lineup", "event", "unguarded_db"),
    [
        ([("cardioid", {})], (Control.INVERTED, 12), 10),
        ([("focus", {})], (Control.BYPASS, 1), 9),
        ([("focus", {})], (Control.FLOOR_DB, 0), 6),
        ([("unprocessed", {}), ("unprocessed", {"output.volume_db": 30})], (Control.PROGRAM, 1), 10),
        ([("unprocessed", {}), ("bypass", {"fitting.audiogram": LOSS})], (Control.PROGRAM, 1), 10),
    ],
)
def test_a_rise_comes_slowly_and_stops_10_db_over_the_microphones(lineup, event, unguarded_db):
    levels = levels_db(played(lineup, steady(8), [(2, *event)]))
    assert levels[8] - levels[7] < 4.8
    assert levels[-1] - levels[7] > unguarded_db - 2
    assert levels[-8:].mean() < levels_db(steady()[:, :2]).mean() + 10.5


def test_a_rise_that_was_ordered_while_muted_is_still_slow():
    events = [(2, Control.MUTE, 1), (2.25, Control.BYPASS, 1), (7, Control.MUTE, 0)]
    levels = levels_db(played([("focus", {})], steady(8), events))
    assert levels[28] - levels[7] < 4.8


def test_turning_down_ends_a_measured_rise():
    sound = np.tile(steady()[:WINDOW], (32, 1))  # the same in each window, so that only the gain moves the level
    levels = levels_db(played([("focus", {})], sound, [(2, Control.BYPASS, 1), (2.5, Control.VOLUME_DB, -15)]))
    assert levels[12:].max() - levels[9] < -14.5  # the rise goes on for half a window after that one's middle


def test_a_jump_of_the_head_tracker_rises_slowly():
    events = [(0, Control.LOOK_DEG, 120), (3, Control.YAW_DEG, 120)]
    levels = levels_db(played([("focus", {"postfilter.enabled": False})], steady(8), events))
    assert levels[12] - levels[11] < 4.8 < levels[-1] - levels[11]


@pytest.mark.parametrize("control", [Control.P, Control.EXCLUDED])
def test_a_real_sound_keeps_its_onset_just_after_a_command(control):
    sound = steady(3) * np.where(np.arange(3 * RATE) < 2.1 * RATE, 0.1, 3)[:, None]
    with_command, alone = (
        played([("unprocessed", {})], sound, events) for events in ([(2, control, 4 * (control != Control.P))], [])
    )
    assert db(with_command - alone, alone) < -40


@pytest.mark.parametrize("step_deg", [0.5, 90])
def test_a_conversation_is_hardly_touched_by_commands_that_raise_nothing(scene, step_deg):
    """Without a look direction the yaw does little, so what differs is the guard's doing."""
    events = [(4 + k / 2, Control.YAW_DEG, step_deg * (k % 2)) for k in range(16)]
    stream, unguarded = Engine(hearproc.load_config(), RATE), None
    stream.replace_events(Event(round(time_s * RATE), *rest) for time_s, *rest in events)
    unguarded, guarded = stream.run(scene.mix)[64000:], played([("default", {})], scene.mix, events)[64000:]
    assert db(guarded, unguarded) > -0.7 if step_deg > 30 else np.array_equal(guarded, unguarded)


@pytest.mark.parametrize("lineup", ["guided", "alone"])
def test_what_the_guard_does_is_the_same_at_any_block_size(lineup):
    events = [(1.0003, Control.INVERTED, 12), (1.5, Control.PROGRAM, 1), (2, Control.INVERTED, 0)]
    assert np.array_equal(*(played(LINEUPS[lineup], steady(3), events, block) for block in (37, 4096)))


@pytest.mark.parametrize(
    ("commands", "look_deg"),
    [
        ([("automatic", 1), ("automatic", 0)], np.nan),
        ([("reset", 1), ("reset", 0)], np.nan),
        ([("look_deg", 60), ("automatic", 1)], np.nan),
        ([("automatic", 1), ("look_deg", 60)], 60),
        ([("look_deg", 60), ("reset", 1)], np.nan),
        ([("reset", 1), ("look_deg", 60)], 60),
        ([("look_deg", 60), ("yaw_deg", 20)], 60),
        ([("yaw_deg", 20), ("look_deg", 60)], 60),
        ([("automatic", 0)], 30),
    ],
)
def test_commands_within_one_hop_act_in_their_order(commands, look_deg):
    stream = hearproc.Processor(hearproc.load_config())
    stream.set("look_deg", 30)
    stream.process(noise(320))
    for command in commands:
        stream.set(*command)
    before = stream.get("look_deg")
    stream.process(noise(320))
    assert [before, stream.get("look_deg")] == pytest.approx([look_deg] * 2, nan_ok=True)
