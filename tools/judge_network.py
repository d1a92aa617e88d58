"""Judge a config on a measured head: python -m tools.judge_network BENCH_DIR WORK_DIR validation|report CONFIG...

BENCH_DIR holds the independent scorers as tools/ and their recordings as data/ (see docs/results.md). Designs and
checkpoints are chosen on `validation`, of which only means are printed. `report` has other talkers and seeds, and
nothing is chosen on it. WORK_DIR keeps the scenes, and each config's outputs for the scorers' benefit.py.
"""

import argparse
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf

from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.errors import HearprocError

CONVERSATIONS = {"validation": range(100, 106), "report": range(6)}  # the seeds of each set
DAYS = {"validation": range(100, 104), "report": range(200, 208)}


@cache
def material(which: str) -> tuple[Any, ...]:
    """The head, the talkers, the crowd and the everyday clips. Validation never hears every second clip."""
    day, wearer = import_module("day"), import_module("wearer")
    head, talkers, crowd, sounds = day.shared_material()
    if which == "validation":
        talkers = crowd[:6] + day.load(sorted((wearer.DATA / "fullband").glob("*.flac")))
        crowd, sounds = crowd[6:], {kind: clips[::2] for kind, clips in sounds.items()}
    return head, talkers, crowd, sounds


def conversations(work: Path, which: str, config: str) -> None:
    day, wearer, score = map(import_module, ("day", "wearer", "score"))
    outputs = work / "outputs" / Path(config).stem
    outputs.mkdir(parents=True, exist_ok=True)
    for situation in wearer.SITUATIONS:
        figures = []
        for seed in CONVERSATIONS[which]:
            scene = work / "conversations" / f"{situation}-{seed}"
            if not (scene / "scene.json").exists():
                wearer.write(scene, *wearer.render(situation, seed, *material(which)[:3]))
            output = day.process(sf.read(scene / "mix.flac", dtype="float32")[0], config)
            sf.write(outputs / f"{scene.name}.wav", output, RATE, "FLOAT")
            scores = score.improvements(scene, output)
            figures.append([scores[name] for name in ("stoi", "si_sdr", "level_db")])
        stoi, si_sdr_db, level_db = np.mean(figures, axis=0)
        print(f"{situation:8} STOI {stoi:+.3f}  SI-SDR {si_sdr_db:+.1f} dB  level {level_db:+.1f} dB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("which", choices=CONVERSATIONS)
    parser.add_argument("configs", nargs="+")
    parser.add_argument("--only", choices=("conversations", "day"))
    arguments = parser.parse_args()
    if not (arguments.bench / "tools" / "day.py").exists():
        raise HearprocError(f"{arguments.bench} has no tools/day.py.")
    sys.path.insert(0, str(arguments.bench / "tools"))
    day, which, missed = import_module("day"), arguments.which, []
    work = arguments.work / which
    for config in arguments.configs:
        print(config, flush=True)
        if arguments.only != "day":
            conversations(work, which, config)
        if arguments.only != "conversations":
            missed += day.report(day.run(work / "day", day.FLOORS, DAYS[which], lambda: material(which), config))
    parser.exit(bool(missed))


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
