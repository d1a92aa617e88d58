"""Train the guided mode's network: python -m tools.training SPEECH_DIR NOISE_DIR OUT.npz --sounds DIR --keep DIR"""

import argparse
import os
import tempfile
from pathlib import Path

from hearproc.engine.atomic import check_writable
from hearproc.errors import HearprocError
from tools.training.course import Schedule, train
from tools.training.lessons import Course
from tools.training.sounds import KINDS

# The loss needs its barriers, and sums come out the same each time only in one thread.
_XLA_FLAGS = "--xla_disable_hlo_passes=cse_barrier_expander --xla_cpu_multi_thread_eigen=false"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder of dry speech, one talker to a file")
    parser.add_argument("noise", type=Path, help="a folder of noises")
    parser.add_argument("out", type=Path, help="the weights; the package's own are hearproc/engine/network.npz")
    parser.add_argument("--sounds", type=Path, metavar="DIR", help=f"it holds any of the folders {', '.join(KINDS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=48)
    parser.add_argument("--lessons", type=int, default=34, help="new scenes in each round")
    parser.add_argument("--steps", type=int, default=250, help="in each round")
    parser.add_argument("--start", type=Path, metavar="FILE.npz", help="go on from these weights")
    parser.add_argument("--first", type=int, default=0, help="the number of the first scene, to go on with new ones")
    parser.add_argument("--rate", type=float, default=1, help="a factor on the learning rate")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the run there, so that the same command resumes it"
    )
    arguments = parser.parse_args()
    if min(arguments.rounds, arguments.lessons, arguments.steps) < 1:
        parser.error("--rounds, --lessons and --steps must each be 1 or more")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("NPROC", "1")
    os.environ.setdefault("XLA_FLAGS", _XLA_FLAGS)
    course = Course(arguments.speech, arguments.noise, arguments.sounds, arguments.seed)
    try:
        check_writable(arguments.out)
        with tempfile.TemporaryDirectory() as temporary:
            folder = arguments.keep or Path(temporary)
            folder.mkdir(parents=True, exist_ok=True)
            train(course, Schedule._make(getattr(arguments, name) for name in Schedule._fields), folder, arguments.out)
    except (HearprocError, OSError) as error:
        parser.exit(1, f"Error: {error}\n")


if __name__ == "__main__":
    main()
