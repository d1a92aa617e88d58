"""Train the guided mode's network: python -m tools.training SPEECH_DIR NOISE_DIR OUT.npz

Each round trains on the recordings so far, while a second process records new lessons with the last round's weights.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from hearproc.engine.atomic import check_writable, replacing
from hearproc.engine.weights import read_weights
from hearproc.errors import HearprocError
from tools.training.lessons import Course, record_lessons


def train(
    course: Course, out: Path, rounds: int, lessons: int, steps: int, start: Path | None, first: int, rate: float
) -> None:
    from tools.training.trainer import Trainer  # here, so that the worker does not load JAX

    trainer, started = (
        Trainer(course.seed, rounds * steps, rate, read_weights(start) if start else None),
        time.monotonic(),
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        coming = worker.submit(record_lessons, course, range(first, first + lessons), trainer.weights())
        for number in range(1, rounds + 1):
            trainer.add(coming.result())
            if number < rounds:
                numbers = range(first + number * lessons, first + (number + 1) * lessons)
                coming = worker.submit(record_lessons, course, numbers, trainer.weights())
            # Fewer steps at first, when there is little to learn from.
            terms = trainer.train(number * steps, min(steps, 40 * number))
            with replacing(out) as temporary, temporary.open("wb") as file:
                np.savez(file, **trainer.weights())
            shown = "  ".join(f"{name} {value:.3f}" for name, value in terms.items())
            print(f"round {number} of {rounds}, {(time.monotonic() - started) / 60:.1f} min: {shown}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of dry speech, one talker to a file")
    parser.add_argument("noise", type=Path, help="a folder of noises")
    parser.add_argument("out", type=Path, help="the weights; the package's own are hearproc/engine/network.npz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=70)
    parser.add_argument("--lessons", type=int, default=32, help="new scenes in each round")
    parser.add_argument("--steps", type=int, default=360, help="in each round")
    parser.add_argument("--start", type=Path, metavar="FILE.npz", help="go on from these weights")
    parser.add_argument("--first", type=int, default=0, help="the number of the first scene, to go on with new ones")
    parser.add_argument("--rate", type=float, default=1, help="a factor on the learning rate")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the simulated scenes there, for the next run")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("XLA_FLAGS", "--xla_disable_hlo_passes=cse_barrier_expander")  # the loss needs its barriers
    try:
        check_writable(arguments.out)
        course = Course(arguments.speech, arguments.noise, arguments.seed, arguments.keep)
        train(
            course,
            arguments.out,
            arguments.rounds,
            arguments.lessons,
            arguments.steps,
            arguments.start,
            arguments.first,
            arguments.rate,
        )
    except HearprocError as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
