"""Print the table of cues of docs/results.md: cues, recovery, level and harm, for the guided presets.

Each scene needs a target that jumps once, and an interferer.
"""

import argparse
from pathlib import Path

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError
from hearproc.evaluation.components import component_scores, trace
from hearproc.evaluation.metrics import both_ears, improvements, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.settings.presets import load_config


def check(scene: Scene, preset: str) -> dict[str, float]:
    if len(scene.targets) != 2:
        raise HearprocError(f"{scene.folder} needs a target that jumps once, as `hearproc simulate paper` has.")
    config, jump = load_config(preset), round(scene.targets[1].active_s[0] * RATE)
    traced = trace(scene, config, scene.looks)
    usual, results = score(scene, traced.outputs["mix"]), component_scores(scene, traced)

    for told, output in ("looks", traced.outputs["mix"]), ("marks", enhance_array(config, scene.mix, scene.marks)):
        for name, span in (
            ("2 to 4 s", slice(jump + 2 * RATE, jump + 4 * RATE)),
            ("later", slice(jump + 4 * RATE, None)),
        ):
            before, after = (both_ears(si_sdr, scene.reference[span], x[span]) for x in (scene.mix, output))
            results[f"si_sdr after the jump, {told}, {name}"] = after - before

    for change_db in -40, 15:
        gain = 10 ** (change_db / 20)
        scores = score(scene, enhance_array(config, scene.mix * gain, scene.looks) / gain)
        results[f"largest change of a score at {change_db:+} dB"] = max(abs(scores[key] - usual[key]) for key in usual)

    wrong = Marks(looks=[(azimuth + 15, start) for azimuth, start in scene.looks.looks])
    scores = score(scene, enhance_array(config, scene.mix * [1, 1, 10 ** (2 / 20), 1], wrong))
    results |= {f"{key}, 15° and 2 dB off": scores[key] for key in ("stoi", "level_db")}

    alone, reference = scene.lone_talker(30)
    scores = improvements(reference, alone, enhance_array(config, alone, Marks()).astype(float))
    return results | {f"{key}, alone at 30 dB SNR": scores[key] for key in ("stoi", "level_db")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="+", type=Path)
    scenes = [Scene(folder) for folder in parser.parse_args().scenes]
    columns = [[check(scene, preset) for scene in scenes] for preset in ("default", "quality")]
    print("| | `default` | `quality` |")
    for key in columns[0][0]:
        ranges = (np.percentile([row[key] for row in rows], [0, 100]) for rows in columns)
        print(f"| {key} |", *(f"{low:.3g} to {high:.3g} |" for low, high in ranges))


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
