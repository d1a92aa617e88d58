"""Measuring a fitting with tones, through the real step."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.core import Engine
from hearproc.settings.config import Config
from hearproc.settings.correction import blocked_ear_db, response_db
from hearproc.settings.presets import revise
from hearproc.settings.targets import tone_gains_db

FREQUENCIES_HZ = (250, 375, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000)
LEVELS = (50, 65, 80)  # dB SPL


class Verification(NamedTuple):
    """Each is (2, levels, frequencies)."""

    prescribed_db: np.ndarray
    measured_db: np.ndarray
    distortion_db: np.ndarray  # all in the output that is not the tone, relative to it


def on_the_bench(config: Config) -> Config:
    """With the wearer's controls at rest, and no beamformer, which would need a sound that comes from somewhere."""
    output = dict.fromkeys(("volume_db", "bass_db", "treble_db", "balance_db"), 0)
    microphones = dict.fromkeys(("trims_db", "inverted", "delays_ms"), ())
    return revise(
        config,
        {
            "beamformer.mode": "off",
            "stages": [],
            "feedback.enabled": False,
            "output": output,
            "microphones": microphones,
        },
    )


def verify(config: Config, levels_db_spl: tuple[float, ...] = LEVELS, rate: int = RATE) -> Verification:
    """Through the config's own filter bank, MPO and limiter. With known earphones the gains are insertion gains."""
    engine, levels = Engine(revise(on_the_bench(config), {"fitting.lowering": None}), rate), config.levels
    sensitivity = 10 ** (response_db(levels.microphones, FREQUENCIES_HZ) / 20)
    settling = round(rate * (0.2 + 6 * max(config.fitting.attack_s, config.fitting.release_s)))
    time_s = np.arange(settling + rate // 5) / rate
    result = Verification(*np.zeros((3, 2, len(levels_db_spl), len(FREQUENCIES_HZ))))
    result.prescribed_db[...] = tone_gains_db(config, levels_db_spl, FREQUENCIES_HZ)
    for row, level in enumerate(levels_db_spl):
        for column, frequency in enumerate(FREQUENCIES_HZ):
            phasor = np.exp(2j * np.pi * frequency * time_s)
            tone = phasor.imag * 10 ** ((level - config.levels.input_db_spl) / 20)
            gains = np.ones(engine.channels)
            gains[np.array(config.microphones.channels[:2]) - 1] = sensitivity[:, column]
            output = engine.run(np.outer(tone, gains))[settling:]
            amplitude = 2 * phasor[settling:].conj() @ output / len(output)
            rest = output - np.outer(phasor[settling:], amplitude).real
            result.measured_db[:, row, column] = 20 * np.log10(abs(amplitude)) + config.levels.output_db_spl - level
            result.distortion_db[:, row, column] = 20 * np.log10(np.sqrt(2) * rest.std(axis=0) / abs(amplitude) + 1e-9)
    result.measured_db[...] += (response_db(levels.earphones, FREQUENCIES_HZ) - blocked_ear_db(levels, FREQUENCIES_HZ))[
        :, None
    ]
    return result
