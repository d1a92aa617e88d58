"""The rest of the level guard's rule: down is down, limits bind, and what it reports is what is heard."""

import numpy as np
import pytest
from ears import HEADROOM, amplitude, flat_gain, level_db_spl, speech_noise, thirds_db
from helpers import tone

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.guarding import InForce
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event

RATE = 16000
MPO = {"fitting.mpo": {"frequencies_hz": [1000], "left_db_spl": [70], "right_db_spl": [70]}}
LIMITED = {"levels.max_output_db_spl": 70}
VOLUME, REFIT, PROGRAM, LOUDER = Control.VOLUME_DB, Control.REFIT, Control.PROGRAM, Control.LOUDER


def config(settings):
    return hearproc.load_config("unprocessed", HEADROOM | settings)


def loss(left, right, rule="nal-r"):
    audiogram = {"frequencies_hz": [250, 4000], "left_db_hl": left, "right_db_hl": right}
    return {"fitting.audiogram": audiogram, "fitting.rule": rule}


def lined_up(lineup, events, refits=(), declared=None):
    programs = Programs(
        {name: Engine(config(each), RATE) for name, each in zip("abc", lineup, strict=False)}, "a", declared
    )
    programs.refits = {number + 1: config(each) for number, each in enumerate(refits)}
    programs.replace_events(Event(round(RATE * time_s), *rest) for time_s, *rest in events)
    return programs


def levels(programs, seconds, level=60, hz=1000):
    """(quarters of a second, ears)"""
    return level_db_spl(programs.run(tone(hz, seconds, amplitude(level))).reshape(-1, RATE // 4, 2).swapaxes(0, 1))


@pytest.mark.parametrize(
    ("first", "event", "level"),
    [
        ({}, (REFIT, 1), 60),
        ({}, (PROGRAM, 1), 60),
        ({}, (Control.TREBLE_DB, 12), 60),
        ({"output.balance_db": 20}, (Control.BALANCE_DB, 0), 60),
        (LIMITED, (Control.FREEZE, 0), 100),
        (MPO, (Control.FREEZE, 0), 100),
    ],
)
def test_down_is_down_and_stays_whatever_was_rising_or_limited(first, event, level):
    programs = lined_up([first, flat_gain(30)], [(1, *event), (1.5, VOLUME, -15)], [flat_gain(30)])
    heard = levels(programs, 9, level, 5000)
    assert heard[7:] - heard[5] == pytest.approx(-15, abs=0.6)


def test_a_program_that_is_recalled_together_with_a_lower_volume_gets_its_gain():
    programs = lined_up([{}, flat_gain(8)], [(1, PROGRAM, 1), (1.01, VOLUME, -3)])
    assert levels(programs, 4)[-1] == pytest.approx(65, abs=0.2)


def test_less_bass_does_not_let_the_limiter_raise_the_treble_at_once():
    sound = tone(100, 2, amplitude(90)) + tone(4000, 2, amplitude(60))
    ears = lined_up([LIMITED], [(1, Control.BASS_DB, -12)]).run(sound)
    treble_db = 20 * np.log10(abs(np.fft.rfft(ears[:, 0].reshape(8, -1))[:, 1000]))
    assert 0 < treble_db[5] - treble_db[3] < 4 + 3 * 0.5


def test_the_volume_brings_back_a_limited_sound_as_it_was():
    heard = levels(lined_up([LIMITED], [(1, VOLUME, -9), (2, VOLUME, 0)]), 5, 100)
    assert heard[[3, 7, -1], 0] == pytest.approx([70, 61, 70], abs=0.3)


def test_a_held_key_raises_the_volume_slowly_and_not_far():
    presses = [(1 + k / 30, VOLUME, min(k, 40)) for k in range(200)] + [(8, LOUDER, 1)] * 5 + [(8, VOLUME, 40)]
    assert levels(lined_up([{}], presses), 11)[[8, 31, -1], 0] == pytest.approx([67.4, 70, 75], abs=0.3)


def test_nothing_rises_while_muted():
    events = [(1, Control.MUTE, 1), (1.5, VOLUME, 10), (2, REFIT, 1), (8, Control.MUTE, 0)]
    assert levels(lined_up([{}], events, [flat_gain(10)]), 8.25)[-1].max() < 64.5


def test_each_press_for_more_gives_5_db_at_most():
    programs = lined_up([{}], [(1, REFIT, 1)] + [(4 + 2 * k, LOUDER, 1) for k in range(5)], [loss([20, 70], [40, 90])])
    steps = np.diff(levels(programs, 14, 50, 4000)[15::8], axis=0)
    assert steps[:, 1] == pytest.approx(5, abs=0.2)
    assert steps[:, 0].max() < 5.2


@pytest.mark.parametrize("limit", [LIMITED, MPO])
def test_one_programs_limit_binds_all_and_outlasts_a_refit_of_another(limit):
    programs = lined_up([{}, limit], [(1, REFIT, 1), (3, PROGRAM, 1), (6, PROGRAM, 0)], [flat_gain(3)])
    assert levels(programs, 9, 90)[1:].max() < 70.3


def test_a_limit_that_is_lifted_lets_go_slowly():
    heard = levels(lined_up([LIMITED], [(1, REFIT, 1)], [{}]), 16, 90)[:, 0]
    assert (heard[7] < 74.5, heard[-1]) == (True, pytest.approx(90, abs=0.1))


def test_a_program_keeps_a_fitting_that_it_declared_even_if_it_is_the_same():
    for declared, gain_db in ({"b": ["fitting"]}, 6), (None, 0):
        programs = lined_up([flat_gain(6)] * 2, [(0.1, PROGRAM, 1), (0.5, REFIT, 1)], [flat_gain(0)], declared)
        assert levels(programs, 1.5)[-1] == pytest.approx(60 + gain_db, abs=0.1)


def test_a_fitting_that_is_tried_and_undone_is_not_taken_from_the_program_that_had_it():
    programs = lined_up([{}, flat_gain(3)], [(0.1, PROGRAM, 1), (1, REFIT, 1), (2, REFIT, 2)], [flat_gain(3), {}])
    assert levels(programs, 3)[-1] == pytest.approx(63, abs=0.1)


def test_the_wearers_treble_adds_to_a_programs_own():
    programs = lined_up([{}, {"output.treble_db": -8}], [(0.1, PROGRAM, 1), (1, Control.TREBLE_DB, 1)])
    assert levels(programs, 2, hz=6000)[[3, -1], 0] == pytest.approx([52, 53], abs=0.2)


def test_compression_goes_on_after_a_command_at_the_volumes_limit():
    heard = []
    for treble_db in 0, 1:
        programs = lined_up([loss([60, 70], [60, 70], "fig6")], [(0.1, VOLUME, 10), (3, Control.TREBLE_DB, treble_db)])
        levels(programs, 4, 80)
        heard.append(levels(programs, 1, 40)[-1])
    assert heard[1] == pytest.approx(heard[0], abs=0.2)


@pytest.mark.parametrize("seed", range(6))
def test_after_any_refits_each_ear_has_the_gain_that_is_reported(seed):
    random, hz = np.random.default_rng(seed), np.array([250.0, 500, 1000, 2000, 4000, 6000])
    rules = random.choice(["nal-r", "camfit", "fig6"], 5).tolist()
    first, *refits = (loss(*np.sort(random.integers(0, 80, (2, 2))).tolist(), rule) for rule in rules)
    events = [(0.5 + k, REFIT, k + 1) for k in range(4)] + [(random.uniform(1, 5), LOUDER, 1)]
    programs, sound = lined_up([first if seed % 2 else {}], events, refits), speech_noise(65, RATE)
    for _ in range(6):
        ears = programs.run(sound)
    hold = programs.main.chain.fitting.hold
    reported = InForce("a", programs.config, hold.table_db, hold.kept_db, RATE / 2).gains_db((65,), hz)[:, 0]
    assert thirds_db(ears, RATE, hz) - thirds_db(sound, RATE, hz)[:2] == pytest.approx(reported, abs=1)
