"""Look for scenes that a guided preset makes worse: python -m tools.check_harm NOISE_DIR SPEECH_DIR...

The scenes are of the kind that the network is trained on, with no hint, other seeds, and the files that training holds
back. Give it other talkers too. The exit status is 1 if any scene loses over 0.02 STOI.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.engine.weights import SHIPPED, read_weights
from hearproc.training.clips import Material
from hearproc.training.exam import examine

MOST_LOSS = 0.02


def check(material: Material, preset: str, weights: Path, seed: int, number: int) -> tuple[float, float, str]:
    """The gain in STOI, the partners' level, and what the scene was."""
    (grades,), facts = examine(material, (seed, number), preset, [read_weights(weights)])
    return grades.stoi_gain, grades.level_db, f"scene {number}: {facts}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("noise", type=Path)
    parser.add_argument("speech", type=Path, nargs="+")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1_000_000)
    parser.add_argument("--weights", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    material = Material(tuple(arguments.speech), (arguments.noise,))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as executor:
        job = partial(check, material, arguments.preset, arguments.weights, arguments.seed)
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
