"""How near speech-shaped noise comes to its targets at the eardrum, through measured headphones.

Each file holds `ir` (placements, taps, 2) and `rate`. Every other placement calibrates, and the rest are tested.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import oaconvolve

import hearproc
from hearproc.evaluation.sii import SII_HZ
from hearproc.evaluation.speech_map import third_powers
from hearproc.evaluation.tone_check import LEVELS
from hearproc.settings.standards import open_ear_db, speech_thirds_db
from hearproc.settings.targets import speech_gains_db

_FULL_SCALE_DB_SPL, _SECONDS = 125, 5
_JUDGED = (SII_HZ >= 250) & (SII_HZ <= 6300)


def errors_db(path: Path, listener: str, rule: str) -> np.ndarray:
    """(tested placements, levels, 2, third octaves from 250 Hz to 6.3 kHz)"""
    with np.load(path) as data:
        responses, rate = data["ir"], int(data["rate"])
    responses = responses / abs(np.fft.rfft(responses, rate, axis=1)[:, 1000]).mean()
    levels = dict.fromkeys(("input_db_spl", "output_db_spl", "max_output_db_spl"), _FULL_SCALE_DB_SPL)
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{number}.wav" for number in range(len(responses[::2]))]
        for file, response in zip(files, responses[::2], strict=True):
            soundfile.write(file, response, rate, "FLOAT")
        settings = {"levels": levels | {"earphones": {"file": files, "reference_hz": None}}, "fitting.rule": rule}
        config = hearproc.load_config("unprocessed", settings, listener=listener)
    hz = np.fft.rfftfreq(_SECONDS * rate, 1 / rate)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(hz)))
    noise = np.fft.irfft(10 ** (speech_thirds_db(hz) / 20) / np.sqrt(hz + 1) * (hz > 56) * phases)
    errors = []
    for level, gains in zip(LEVELS, speech_gains_db(config, LEVELS, SII_HZ, 24000).swapaxes(0, 1), strict=True):
        field = np.outer(noise / noise.std() / np.sqrt(2), np.ones(4)) * 10 ** ((level - _FULL_SCALE_DB_SPL) / 20)
        output = hearproc.Processor(config, rate).process(field)
        sounds = [field[:, :2], *(oaconvolve(output, each, axes=0)[: len(field)] for each in responses[1::2])]
        before, *after = (10 * np.log10(third_powers(sound[rate:], rate).mean(axis=2)) for sound in sounds)
        errors.append(after - before - gains - open_ear_db(SII_HZ, config.levels.open_ear))
    return np.swapaxes(errors, 0, 1)[..., _JUDGED]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--listener", default="N3")
    parser.add_argument("--rule", default="camfit")
    arguments = parser.parse_args()
    print("| headphone | worst band up to 5 kHz: mean placement | any one | largest SD | at 6.3 kHz: mean | any one |")
    for file in arguments.files:
        errors = errors_db(file, arguments.listener, arguments.rule)
        inner, top = errors[..., :-1], errors[..., -1]
        figures = [abs(x).max() for x in (inner.mean(axis=0), inner, inner.std(axis=0, ddof=1), top.mean(axis=0), top)]
        print(f"| {file.stem} |", *(f"{figure:.1f} |" for figure in figures), flush=True)
