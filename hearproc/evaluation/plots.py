"""The figures of reports and commands. They use no pyplot, so they need no display and keep no global state."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import spectrogram

from hearproc.dsp import RATE
from hearproc.engine.atomic import check_writable, replacing
from hearproc.errors import HearprocError
from hearproc.evaluation.components import PATTERN_AZIMUTHS_DEG, Trace
from hearproc.evaluation.fitting import FREQUENCIES_HZ, LEVELS, Verification
from hearproc.evaluation.metrics import both_ears, decibels, si_sdr
from hearproc.evaluation.scene import Scene

_FORMATS = (".png", ".svg", ".pdf")


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise HearprocError(f"Cannot write {path}: a plot's name must end in {', '.join(_FORMATS)}.")
    check_writable(path)


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_path(path)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(10, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def spectrograms(sounds: dict[str, np.ndarray]) -> Figure:
    """Of both ears' mean power, all on the first sound's scale."""
    figure, axes = panels(len(sounds), 1, 1.7 * len(sounds) + 0.5, sharex=True)
    top = None
    for axis, (title, sound) in zip(axes, sounds.items(), strict=True):
        level = decibels(spectrogram(sound[:, :2].T, RATE, "hann", 512, 256)[2].mean(axis=0), 1)
        top = top or np.percentile(level, 99.9)
        extent = 0, len(sound) / RATE, 0, RATE / 2000
        image = axis.imshow(level - top, "magma", vmin=-55, vmax=0, origin="lower", aspect="auto", extent=extent)
        axis.set(title=title, ylabel="kHz")
    axes[-1].set_xlabel("time (s)")
    figure.colorbar(image, ax=axes, label="dB", aspect=30)
    return figure


def curves(scene: Scene, output: np.ndarray, traced: Trace | None) -> Figure:
    """Second by second."""
    figure, axes = panels(3 if traced else 1, 1, 7 if traced else 2.8, sharex=True)
    seconds = [slice(start, start + RATE) for start in range(scene.start, len(output) - RATE + 1, RATE // 2)]
    seconds = [second for second in seconds if scene.reference[second].any(axis=0).all()]
    times = [second.start / RATE + 0.5 for second in seconds]
    for label, sound in ("before", scene.mix), ("after", output):
        axes[0].plot(times, [both_ears(si_sdr, scene.reference[s], sound[s]) for s in seconds], label=label)
    axes[0].set_ylabel("SI-SDR (dB)")
    if traced:
        for name, before in scene.components.items():
            if np.mean(before**2) > 1e-13:
                gains = [decibels(np.sum(traced.outputs[name][s] ** 2), np.sum(before[s, :2] ** 2)) for s in seconds]
                axes[1].plot(times, gains, label=name)
        axes[1].set(ylabel="gain (dB)", ylim=(-35, 5))
        axes[2].plot(traced.times_s, traced.angles_deg, label="target's RTF")
        axes[2].set(ylabel="Hermitian angle (°)", ylim=(0, 90))
    for axis in axes:
        if len(scene.targets) < 6:
            for target in scene.targets:
                axis.axvline(target.active_s[0], color="grey", linestyle=":")
        axis.grid(alpha=0.3)
        axis.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel("time (s)")
    return figure


def beam_patterns(traced: Trace) -> Figure:
    figure, axes = panels(1, len(traced.patterns_db), 3.6, sharey=True)
    extent = PATTERN_AZIMUTHS_DEG[0], PATTERN_AZIMUTHS_DEG[-1], 0, RATE / 2000
    for axis, (time_s, pattern) in zip(axes, traced.patterns_db, strict=True):
        image = axis.imshow(pattern, vmin=-25, vmax=5, origin="lower", aspect="auto", extent=extent)
        axis.set(title=f"at {time_s:.1f} s", xlabel="azimuth (°)", xticks=range(-180, 181, 60))
    axes[0].set_ylabel("kHz")
    figure.colorbar(image, ax=axes, label="gain (dB)")
    return figure


def fitting_gains(result: Verification) -> Figure:
    figure, axes = panels(1, 2, 4.2, sharey=True)
    for ear, axis in enumerate(axes):
        for row, level in enumerate(LEVELS):
            colour = f"C{row}"
            axis.semilogx(FREQUENCIES_HZ, result.prescribed_db[ear, row], color=colour, label=f"{level} dB SPL")
            axis.semilogx(FREQUENCIES_HZ, result.measured_db[ear, row], "osx"[row], color=colour, fillstyle="none")
        axis.set(title=("left ear", "right ear")[ear], xlabel="frequency (Hz)")
        axis.set_xticks(ticks := (250, 500, 1000, 2000, 4000, 6000), map(str, ticks))
        axis.minorticks_off()
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("gain (dB)")
    axes[0].legend(title="line: prescribed\nmarker: measured")
    return figure


def callback_loads(results: dict[str, dict[str, Any]], safe_share: float) -> Figure:
    figure, (load, delay) = panels(1, 2, 4, width_ratios=(3, 2))
    for name, result in results.items():
        periods = [row["period"] for row in result["callbacks"]]
        load.loglog(periods, [100 * row["share_of_deadline"] for row in result["callbacks"]], "o-", label=name)
        loop = result.get("loopback")
        delay.bar_label(delay.bar(name, loop["round_trip_ms"] if loop else result["delay_ms"]), fmt="%.2f")
    load.axhline(100 * safe_share, color="grey", linestyle="--", label="safe limit")
    load.set(xlabel="period (frames)", ylabel="p99.9 of the callback (% of the period)")
    load.set_xticks(periods, map(str, periods))
    load.set_yticks(ticks := (0.5, 1, 2, 5, 10, 20, 50, 100), map(str, ticks))
    load.minorticks_off()
    load.legend()
    delay.set_ylabel("round trip (ms)" if loop else "delay of the engine (ms)")
    return figure
