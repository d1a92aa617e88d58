"""The level guard's rule, for random sequences of every command, judged on the output samples alone."""

from functools import cache

import numpy as np
import pytest
from ears import HEADROOM

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event, control_range

RATE, WINDOW_S, WINDOWS, FIRST = 48000, 0.25, 18, 3
WINDOW = round(RATE * WINDOW_S)
SPILL_DB, INAUDIBLE_DB = 30, -60  # from the loudest octave into the others; and the gain that leaves under 0 dB SPL
OCTAVES_HZ = 125 * 2.0 ** np.arange(8)


def loss(left, right, rule="nal-r"):
    audiogram = {"frequencies_hz": [250, 4000], "left_db_hl": left, "right_db_hl": right}
    return {"fitting.audiogram": audiogram, "fitting.rule": rule}


def mpo(level):
    return {"fitting.mpo": {"frequencies_hz": [1000], "left_db_spl": [level], "right_db_spl": [level + 10]}}


FITTINGS = [
    {},
    loss([70, 70], [0, 0]),
    loss([0, 0], [70, 70]),
    loss([10, 80], [60, 20], "camfit"),
    loss([50, 60], [30, 90], "fig6"),
    loss([60, 80], [60, 80]) | {"fitting.above": "hold"},
    loss([30, 60], [30, 60]) | {"fitting.lowering": {"start_hz": 2000, "ratio": 2}},
    loss([50, 50], [50, 50]) | mpo(55),
]
LEVELS = [{}, {}, {"levels.max_output_db_spl": 65}, {"levels.output_db_spl": 110}, {"levels.input_db_spl": 115}]
OUTPUTS = [
    {},
    {},
    {"output.volume_db": 25},
    {"output.volume_db": -20},
    {"output.treble_db": 10, "output.balance_db": -15},
    {"stft.full_band": False},
    {"stft": {"frame_samples": 1024, "hop_samples": 256}},
]
OFTEN = [Control.VOLUME_DB, Control.PROGRAM, Control.REFIT, Control.BALANCE_DB, Control.BASS_DB, Control.TREBLE_DB]
COMMANDS = [*Control, *OFTEN * 4, Control.MUTE, Control.LOUDER, Control.BYPASS, Control.MATCH_LOUDNESS]


@cache
def config(preset, fitting, levels, output):
    return hearproc.load_config(preset, HEADROOM | FITTINGS[fitting] | LEVELS[levels] | OUTPUTS[output])


@cache
def steady():
    """Pink noise from ahead, at about 60 dB SPL."""
    random, hz = np.random.default_rng(0), np.fft.rfftfreq(WINDOWS * WINDOW, 1 / RATE)[:, None]
    spectrum = np.exp(2j * np.pi * random.random(hz.shape)) * (hz > 80) / np.sqrt(hz + 1)
    sound = np.fft.irfft(spectrum * np.exp(-2j * np.pi * hz * [0, 0, 5e-5, 5e-5]), axis=0)
    return (2e-4 * (sound / sound.std() + 0.01 * random.standard_normal(sound.shape))).astype(np.float32)


def octaves_db(sound):
    """(windows, octaves, ears)"""
    windows = sound.reshape(-1, WINDOW, 2) * np.hanning(WINDOW)[:, None] ** 0.25
    members = abs(np.log2((np.fft.rfftfreq(WINDOW, 1 / RATE) + 1) / OCTAVES_HZ[:, None])) < 0.5
    return 10 * np.log10(members @ abs(np.fft.rfft(windows, axis=1)) ** 2 + 1e-30)


def sequence(seed):
    random = np.random.default_rng(seed)

    def any_config(levels):
        preset = random.choice(["unprocessed", "cardioid", "fixed", "classic", "focus"], p=[0.5, 0.2, 0.1, 0.1, 0.1])
        return config(str(preset), int(random.integers(len(FITTINGS))), levels, int(random.integers(len(OUTPUTS))))

    configs = [any_config(int(random.choice([0, 0, 0, 2]))) for _ in range(random.integers(1, 4))]
    events, refits = [], {}
    for window in sorted(random.integers(FIRST + 1, WINDOWS - 2, random.integers(3, 14))):
        control = COMMANDS[random.integers(len(COMMANDS))]
        low, high = control_range(control, configs[0])
        high = {Control.PROGRAM: len(configs) - 1, Control.INVERTED: 15, Control.EXCLUDED: 7}.get(control, high)
        value = random.choice([low, high, random.uniform(low, high)])
        if control == Control.VOLUME_DB:
            value = random.choice([-40, -20, -5, 0, 10, 40])
        if control == Control.REFIT:
            refits[value := len(refits) + 1] = any_config(int(random.integers(len(LEVELS))))
        events.append(Event(window * WINDOW + 100 * len(events), control, round(value) if control.row.whole else value))
    return configs, events, refits


def played(configs, events, refits):
    programs = Programs({name: Engine(each, RATE) for name, each in zip("abc", configs, strict=False)})
    programs.refits = refits
    programs.replace_events(events)
    ears = programs.run(steady())
    return ears, octaves_db(ears) - octaves_db(np.roll(steady()[:, :2], programs.latency_samples, axis=0))


def audible_windows(events):
    """The way back from silence is no rise. So a mute's end is held against the time before it."""
    audible, muted = [], 0
    for window in range(FIRST, WINDOWS):
        now = {event.control: event.value for event in events if event.sample // WINDOW == window}
        if not ((muted := now.get(Control.MUTE, muted)) or now.keys() & {Control.MUTE, Control.FADE_IN}):
            audible.append(window)
    return audible


def too_fast_db(gains, audible, adaptive, alone=()):
    """An adaptive gain moves by itself, so there a rise counts from its highest of the last second.

    `alone` are the gains of programs that get no command. What they rise by is no command's doing.
    """
    worst = 0
    for a, b in ((a, b) for a in audible for b in audible if a < b):
        before = gains[a - 3 * adaptive : a + 1].max(axis=0)
        before = np.maximum(before, max(gains[b].max() - SPILL_DB, INAUDIBLE_DB))
        heard_s = WINDOW_S * sum(a < each <= b for each in audible) + WINDOW_S * (b - a > 1)
        unasked = np.max([0 * before, *(each[b] - each[a - 3 : a + 1].max(axis=0) for each in alone)], axis=0)
        worst = max(worst, (gains[b] - before - unasked).max() - 4 - 3 * heard_s)
    return worst


def moves_by_itself(configs, refits):
    compresses = any(each.fitting.rule != "nal-r" for each in (*configs, *refits))
    return compresses or any(each.beamformer.mode in ("guided", "classic") for each in configs)


def check(seed):
    configs, events, refits = sequence(seed)
    ears, gains = played(configs, events, refits)
    adaptive = moves_by_itself(configs, refits.values())
    alone = [played([each], [], {})[1] for each in configs if each.beamformer.mode == "guided"]
    assert too_fast_db(gains, audible_windows(events), adaptive, alone) < (2.5 if adaptive else 1), seed
    # A refit may lift the first config's limit, and that of each program which shares it.
    own = [each.ceiling_dbfs() for each in configs if each.levels != configs[0].levels]
    if all(each.levels.output_db_spl == configs[0].levels.output_db_spl for each in refits.values()):
        ceiling_dbfs = min([max(each.ceiling_dbfs() for each in [configs[0], *refits.values()]), *own])
        assert abs(ears).max() <= 10 ** (ceiling_dbfs / 20), seed


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_no_commands_raise_an_octave_at_an_ear_too_fast_or_pass_a_limit(first):
    for seed in range(first, first + 10):
        check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(40, 2040, 100))
def test_nor_do_2000_more_sequences(first):
    for seed in range(first, first + 100):
        check(seed)
