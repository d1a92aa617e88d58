"""Print the quality tables of docs/results.md: mean scores of the presets, and of each with one part taken away.

Scenes whose folders differ only in a trailing number, as in table-0 and table-1, share a column.
"""

import argparse
import re
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.dsp.guided.candidates import LEARNT, SHARPENED, SHELTERED
from hearproc.engine.assembly import guide_of
from hearproc.engine.runs import aligned, prepare
from hearproc.engine.schedule import Marks
from hearproc.engine.weights import SHIPPED, read_weights
from hearproc.errors import HearprocError
from hearproc.evaluation.metrics import both_ears, intelligibility, level_db, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.settings.presets import load_config


class Row(NamedTuple):
    preset: str
    told: str = "nothing"  # or "marks" or "looks"
    change: str = ""
    overrides: dict[str, Any] | None = None
    without: tuple[int, ...] = ()  # candidates that the network may not choose; it is not trained again


TABLES = {
    "unaided": tuple(map(Row, ("cardioid", "classic", "fixed", "default", "quality"))),
    "told": tuple(Row(preset, told) for preset in ("default", "quality") for told in ("looks", "marks")),
    "paper": (Row("paper", "marks"), Row("paper", "marks", "at 1.5 s", {"beamformer.time_constant_s": 1.5})),
    "parts": (
        Row("default", change="no convolutional filter", overrides={"beamformer.filter_length": 3}),
        Row("default", change="no learnt filter", without=(LEARNT, SHARPENED)),
        Row("default", change="no Wiener gain", without=(SHARPENED,)),
        Row("default", change="no filter for wind", without=(SHELTERED,)),
        Row("default", change="directions not kept", overrides={"postfilter.keep_directions": False}),
        Row("default", change="no post-filter", overrides={"postfilter.enabled": False}),
    ),
}


def run(row: Row, folder: Path, weights_path: Path, end_s: float) -> list[float]:
    """The gains in STOI and SI-SDR, and the target's level."""
    scene, config = Scene(folder), load_config(row.preset, row.overrides)
    engine, end = prepare(config, RATE, getattr(scene, row.told, Marks())), round(end_s * RATE)
    if config.beamformer.mode == "guided":
        weights = read_weights(weights_path)
        banned = weights["exit_bias"] - 40 * np.isin(np.arange(weights["exit_bias"].shape[1]), row.without)
        engine.adopt(
            engine.chain._replace(guide=guide_of(engine.resolved._replace(weights=weights | {"exit_bias": banned})))
        )
    output = np.concatenate(list(aligned(engine, [engine.run(scene.mix[:end])]))).astype(np.float64)
    reference, mix, output = (x[:end][scene.scored[:end]] for x in (scene.reference, scene.mix, output))
    gains = [both_ears(f, reference, output) - both_ears(f, reference, mix) for f in (intelligibility, si_sdr)]
    return [*gains, both_ears(level_db, reference, output)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("sets", nargs="+", type=Path, help="folders of scene folders")
    parser.add_argument("--until", type=float, default=600, metavar="S", help="leave out what comes later")
    parser.add_argument("--weights", type=Path, default=SHIPPED, help="from `hearproc train`")
    arguments, columns = parser.parse_args(), defaultdict(list)
    for folder in arguments.sets:
        if not (scenes := sorted(path.parent for path in folder.glob("*/scene.json"))):
            raise HearprocError(f"{folder} holds no scene folders. `hearproc simulate` makes them.")
        for scene in scenes:
            columns[match[1] if (match := re.fullmatch(r"(.+)-\d+", scene.name)) else folder.name].append(scene)
    print("STOI gain / SI-SDR gain / level\n| preset | told | change |", *(f"{name} |" for name in columns))
    with ProcessPoolExecutor() as executor:
        for row in TABLES[arguments.table]:
            jobs = [
                [executor.submit(run, row, scene, arguments.weights, arguments.until) for scene in scenes]
                for scenes in columns.values()
            ]
            means = (np.mean([job.result() for job in column], axis=0) for column in jobs)
            cells = ("{:.3f} / {:.1f} / {:.1f} |".format(*mean) for mean in means)
            print(f"| `{row.preset}` | {row.told} | {row.change} |", *cells, flush=True)


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
