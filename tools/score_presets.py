"""Print the quality table of docs/results.md: mean scores of the presets, and of each with one part taken away."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.beamformer import make_guide
from hearproc.dsp.guided.tuning import Tuning
from hearproc.engine.assembly import bin_frequencies, head_of
from hearproc.engine.runs import aligned, prepare
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.settings.presets import load_config

NEVER = 1e9


class Row(NamedTuple):
    preset: str
    told: str  # "marks" or "looks"
    change: str = ""
    overrides: dict[str, Any] | None = None
    tuning: Tuning = Tuning()


ROWS = (
    Row("paper", "marks"),
    Row("paper", "marks", "at 1.5 s", {"beamformer.time_constant_s": 1.5}),
    *(Row(preset, told) for preset in ("quality", "default") for told in ("marks", "looks")),
    Row("quality", "looks", "no post-filter", {"postfilter.enabled": False}),
    Row("quality", "looks", "no dereverberation", {"beamformer.filter_length": 4}),
    Row("quality", "looks", "a 32 ms window", {"stft.frame_samples": 512, "beamformer.prediction_delay": 3}),
    Row("quality", "looks", "RTF from the head model", tuning=Tuning(shrinkage=1e3)),
    Row("quality", "looks", "classes do not learn", None, Tuning(NEVER, NEVER, NEVER)),
    Row("quality", "looks", "no restraint", tuning=Tuning(most_restraint=0)),
    Row("quality", "marks", "no following", tuning=Tuning(evidence_needed_s=NEVER, support_needed=1 / NEVER)),
    Row("default", "looks", "no post-filter", {"postfilter.enabled": False}),
)


def run(row: Row, folder: Path) -> list[float]:
    scene, config = Scene(folder), load_config(row.preset, row.overrides)
    engine = prepare(config, RATE, getattr(scene, row.told))
    floor_db, hop_s = config.postfilter.floor_db * config.postfilter.enabled, engine.chain.controls.hop_s
    guide = make_guide(head_of(config), bin_frequencies(config), hop_s, floor_db, row.tuning)
    engine.adopt(engine.chain._replace(guide=guide))
    scores = score(scene, np.concatenate(list(aligned(engine, [engine.run(scene.mix)]))))
    return [scores[key] for key in ("stoi", "si_sdr", "fwssnr", "level_db")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path, help="folders of scene folders")
    sets = [sorted(path.parent for path in folder.glob("*/scene.json")) for folder in parser.parse_args().sets]
    print("| preset | told | change |" + " stoi | si_sdr | fwssnr | level_db | worst stoi |" * len(sets))
    with ProcessPoolExecutor() as executor:
        for row in ROWS:
            line = f"| `{row.preset}` | {row.told} | {row.change} |"
            for scenes in sets:
                scores = np.array(list(executor.map(run, [row] * len(scenes), scenes)))
                line += " {:.3f} | {:.1f} | {:.2f} | {:.1f} | {:.3f} |".format(*scores.mean(axis=0), scores[:, 0].min())
            print(line, flush=True)


if __name__ == "__main__":
    main()
