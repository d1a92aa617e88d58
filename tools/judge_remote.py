"""Judge the remote microphone on a measured head: python -m tools.judge_remote BENCH_DIR WORK_DIR validation|report

The folders and the sets are those of judge_network.py. WORK_DIR keeps the outputs for the scorers' benefit.py.
"""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile as sf

import hearproc
from hearproc.cli.messages import plain_errors, print_table
from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.components import trace
from hearproc.evaluation.cues import cue_errors
from hearproc.evaluation.scene import Scene
from tools.judge_network import CONVERSATIONS, material

Configs = dict[str, hearproc.Config]


def scenes(folder: Path, situation: str, which: str) -> list[Path]:
    remote, paths = import_module("remote"), {seed: folder / f"{situation}-{seed}" for seed in CONVERSATIONS[which]}
    for seed, path in paths.items():
        if not (path / "scene.json").exists():
            remote.write(path, *remote.render(situation, seed, *material(which)[:3]))
    return list(paths.values())


def scored(scene: Path, config: hearproc.Config, outputs: Path, sensitivity_db: float = 0) -> list[float]:
    """The STOI gain, the partner's level, and the CPU time."""
    mix = sf.read(scene / "mix.flac", dtype="float32")[0]
    mix[:, 4] *= 10 ** (sensitivity_db / 20)
    began = time.process_time()
    output = enhance_array(config, mix, Marks())
    spent_s = time.process_time() - began
    outputs.mkdir(parents=True, exist_ok=True)
    sf.write(outputs / f"{scene.name}.wav", output, RATE, "FLOAT")
    scores = import_module("score").improvements(scene, output)
    return [scores["stoi"], scores["level_db"], spent_s]


def gains(work: Path, which: str, configs: Configs) -> None:
    rows = []
    for situation in import_module("remote").SITUATIONS:
        made = scenes(work / "remote", situation, which)
        figures = [[scored(x, config, work / "outputs" / name) for name, config in configs.items()] for x in made]
        four, five = np.transpose(figures, (1, 2, 0))
        change = five[0] - four[0]
        stoi = (
            f"{four[0].mean():.3f}",
            f"{five[0].mean():.3f}",
            f"{change.mean():+.3f} ± {change.std(ddof=1) / 6**0.5:.3f}",
        )
        levels_db = f"{five[1].min():+.1f} to {five[1].max():+.1f}"
        rows.append((situation, *stoi, levels_db, f"{np.median(five[2] / four[2]):.2f}"))
    print_table(("", "STOI gain: four", "five", "difference", "level, dB", "CPU ratio"), rows)
    first = scenes(work / "remote", "restless", which)[0]
    levels = [scored(first, configs["five"], work / "outputs" / "scaled", db)[1] for db in (-30, 0, 20)]
    print("The level with the remote at -30, 0 and +20 dB:", *(f"{db:+.2f}" for db in levels))


def cues(work: Path, which: str, config: hearproc.Config) -> None:
    remote = import_module("remote")
    usual_plan = remote.plan

    def at_the_side(kind: str, random: np.random.Generator) -> tuple[Any, ...]:
        [(_, distance_m, spans)], others, own, yaw_deg, *rest = usual_plan(kind, random)
        return [(60, distance_m, spans)], others, own, 0 * yaw_deg, *rest

    with mock.patch.object(remote, "plan", at_the_side):
        made = map(Scene, scenes(work / "side", "restless", which))
    pairs = ((x.components["target"][:, :2], trace(x, config, Marks()).outputs["target"]) for x in made)
    ild_db, itd_us = np.transpose([cue_errors(before[3 * RATE :], after[3 * RATE :]) for before, after in pairs])
    print(f"At 60°, the ILD is off by {ild_db.mean():.1f} dB (at most {ild_db.max():.1f}),", end=" ")
    print(f"and the ITD by {itd_us.mean():.0f} µs (at most {itd_us.max():.0f}).")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bench", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("which", choices=CONVERSATIONS)
    parser.add_argument("--config", default="default", help="without the remote")
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.bench / "tools"))
    channels = {"four": None, "five": 5}
    configs = {name: hearproc.load_config(arguments.config, {"remote.channel": x}) for name, x in channels.items()}
    gains(arguments.work / arguments.which, arguments.which, configs)
    cues(arguments.work / arguments.which, arguments.which, configs["five"])


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
