"""Look for scenes that a guided preset makes worse: python -m tools.check_harm NOISE_DIR SPEECH_DIR...

The scenes are of the kind that the network is trained on, with no hint and other seeds. Give it other talkers too.
The exit status is 1 if any scene loses over 0.01 STOI.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.metrics import both_ears, decibels, intelligibility, level_db
from hearproc.evaluation.simulation.motion import YAW_RATE
from hearproc.settings.presets import load_config
from tools.training.plans import LENGTH
from tools.training.scenes import UNAIDED, make_lesson
from tools.training.sounds import Sounds

SEED, MOST_LOSS = 1_000_000, 0.01
_sounds = cache(Sounds)


def check(speech: tuple[Path, ...], noise: Path, preset: str, number: int) -> tuple[float, float, str]:
    """The gain in STOI, the partners' level, and what the scene was."""
    lesson = make_lesson(_sounds(speech, noise, LENGTH), np.random.default_rng([SEED, number]), UNAIDED)
    mix, reference = (0.02 * x.astype(np.float64) for x in (lesson.mix, lesson.reference))
    output = enhance_array(load_config(preset, {"microphones": lesson.microphones}), mix, Marks()).astype(np.float64)
    talking = np.repeat(~np.isnan(lesson.bearing_deg), RATE // YAW_RATE)[:LENGTH]
    # An ear whose front microphone is dead has no reference, so the other counts twice.
    ears = [ear if reference[:, ear].std() > 0.1 * reference.std() else 1 - ear for ear in (0, 1)]
    reference, mix, output = (x[talking][:, ears] for x in (reference, mix, output))
    before, after = (both_ears(intelligibility, reference, x) for x in (mix, output))
    ratio_db = decibels(np.sum(reference**2), np.sum((mix - reference) ** 2))
    microphones = lesson.mix.shape[1]
    facts = f"scene {number}: {microphones} microphones, the talker {ratio_db:.0f} dB over the rest, STOI {before:.2f}"
    return after - before, both_ears(level_db, reference, output), facts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noise", type=Path)
    parser.add_argument("speech", type=Path, nargs="+")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--scenes", type=int, default=200)
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as executor:
        job = partial(check, tuple(arguments.speech), arguments.noise, arguments.preset)
        results = sorted(executor.map(job, range(arguments.scenes)))
    gains, levels, _ = zip(*results, strict=True)
    print(f"Mean STOI gain {np.mean(gains):.3f}; {sum(gain < -MOST_LOSS for gain in gains)} lose over {MOST_LOSS}.")
    print(f"Level: mean {np.mean(levels):.1f} dB, 5% under {np.percentile(levels, 5):.1f}, lowest {min(levels):.1f}.")
    for gain, level, facts in results[:5]:
        print(f"{gain:+.3f} at {level:.1f} dB, {facts}")
    parser.exit(int(gains[0] < -MOST_LOSS))


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
