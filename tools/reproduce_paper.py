"""Redraw the paper's two result figures, with STOI and the target's level beside its own measures."""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from hearproc.cli.messages import plain_errors
from hearproc.evaluation.components import trace
from hearproc.evaluation.plots import panels, save_figure
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import Trial, sweep
from hearproc.evaluation.simulation.render import simulate
from hearproc.settings.config import Config
from hearproc.settings.presets import load_config

TIME_CONSTANTS_S = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5)
SHAPES = {0.5: "C1", 0.0: "C0"}  # p, and its colour
# From Gode and Doclo's figure: the adaptive version at each time constant, and then the non-adaptive one.
PUBLISHED = {
    ("fwssnr", 0.5): (4.82, 4.84, 4.73, 4.46, 4.25, 4.08, 3.76, 3.52, 3.21, 1.75),
    ("fwssnr", 0.0): (4.96, 4.95, 4.94, 4.74, 4.54, 4.30, 3.90, 3.59, 3.24, 1.75),
    ("srr", 0.5): (4.11, 4.36, 4.84, 5.57, 5.85, 5.91, 5.78, 5.64, 5.44, 4.58),
    ("srr", 0.0): (4.14, 4.61, 5.21, 5.73, 5.77, 5.70, 5.49, 5.35, 5.20, 4.50),
}
TITLES = {
    "fwssnr": "ΔFWSSNR, normalised (dB)",
    "fwssnr_raw": "ΔFWSSNR, raw (dB)",
    "srr": "ΔSRR (dB)",
    "stoi": "ΔSTOI",
    "si_sdr": "ΔSI-SDR (dB)",
    "level_db": "target level (dB)",
}

Scores = dict[float, list[dict[str, float]]]  # by p, in the order of PUBLISHED's values


def accept_short_time_constants() -> None:
    warnings.filterwarnings("ignore", "A time constant")


def paper(p: float, time_constant_s: float | None) -> Config:
    mode = {"time_constant_s": time_constant_s} if time_constant_s else {"mode": "non-adaptive"}
    return load_config("paper", {"beamformer": {"p": p, **mode}})


def draw_improvements(scores: Scores, path: Path) -> None:
    figure, axes = panels(2, 3, 6.5, sharex=True)
    for axis, (key, title) in zip(axes, TITLES.items(), strict=True):
        for p, colour in SHAPES.items():
            *adaptive, fixed = (row[key] for row in scores[p])
            axis.plot(TIME_CONSTANTS_S, adaptive, "o-", color=colour, markersize=4, label=f"adaptive, p = {p:g}")
            axis.axhline(fixed, color=colour, linewidth=1, label=f"non-adaptive, p = {p:g}")
            if published := PUBLISHED.get((key.removesuffix("_raw"), p)):
                axis.plot(TIME_CONSTANTS_S, published[:-1], "--", color=colour, label="the paper's, adaptive")
                axis.axhline(published[-1], color=colour, linestyle=":", label="the paper's, non-adaptive")
        axis.set(title=title, xlabel="time constant (s)" if key in list(TITLES)[3:] else None)
        axis.grid(alpha=0.3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save_figure(figure, path)


def draw_angles(scene: Scene, path: Path) -> dict[str, float]:
    figure, (axis,) = panels(1, 1, 3.2)
    means = {}
    for label, time_constant_s in ("adaptive, 0.4 s", 0.4), ("adaptive, 1.5 s", 1.5), ("non-adaptive", None):
        traced = trace(scene, paper(0.5, time_constant_s), scene.marks, with_components=False)
        axis.plot(traced.times_s, traced.angles_deg, label=label)
        means[label] = float(np.nanmean(traced.angles_deg))
    axis.set(xlabel="time (s)", ylabel="Hermitian angle (°)", title="Error of the target's RTF, p = 0.5")
    axis.grid(alpha=0.3)
    axis.legend()
    save_figure(figure, path)
    return means


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="folder for the figures and results.json")
    parser.add_argument("--scene", type=Path, help="a scene folder; without it, the paper's scene is simulated")
    arguments = parser.parse_args()
    accept_short_time_constants()
    arguments.out.mkdir(parents=True, exist_ok=True)
    if not arguments.scene:
        simulate("paper", arguments.out / "scene")
    scene = Scene(arguments.scene or arguments.out / "scene")
    with ProcessPoolExecutor(initializer=accept_short_time_constants) as executor:
        scores = {
            p: sweep([Trial(scene.folder, paper(p, t), scene.marks) for t in (*TIME_CONSTANTS_S, None)], executor)
            for p in SHAPES
        }
    draw_improvements(scores, arguments.out / "paper_improvements.png")
    angles = draw_angles(scene, arguments.out / "paper_angles.png")
    results = {"time_constants_s": (*TIME_CONSTANTS_S, None), "scores_by_p": scores, "mean_angle_deg": angles}
    (arguments.out / "results.json").write_text(json.dumps(results, indent=1))
    print(f"Wrote two figures and results.json to {arguments.out}.")


if __name__ == "__main__":
    with plain_errors("docs/results.md says, under Data, what this needs and how to lay it out."):
        main()
