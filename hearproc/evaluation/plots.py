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
from hearproc.evaluation.material import Material
from hearproc.evaluation.metrics import both_ears, decibels, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.sii import SII_HZ
from hearproc.evaluation.speech_map import SpeechMap
from hearproc.evaluation.statistics import Estimate
from hearproc.evaluation.tone_check import FREQUENCIES_HZ, LEVELS, Verification
from hearproc.numeric import wrapped_deg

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


def _literal(name: str) -> str:
    """So that Matplotlib takes no formula from a file's name, and meets no letter that its font lacks."""
    return name.encode("latin-1", "replace").decode("latin-1").replace("$", r"\$")[:80]


def differences_figure(measures: dict[str, dict[tuple[str, str], Estimate]]) -> Figure:
    """A panel for each measure, and a row for each system's difference from the first."""
    pairs = list(dict.fromkeys(pair for each in measures.values() for pair in each))
    figure, axes = panels(1, len(measures), min(1.6 + 0.35 * len(pairs), 40), sharey=True)
    for panel, (name, differences) in zip(axes, measures.items(), strict=True):
        panel.axvline(0, color="grey", linewidth=1)
        for pair, each in differences.items():
            panel.errorbar(each.mean, pairs.index(pair), xerr=np.nan_to_num(each.high - each.mean), fmt="o", color="C0")
        panel.set_xlabel(name)
    axes[0].set_yticks(range(len(pairs)), [_literal(name) for name, _ in pairs])
    axes[0].set_ylim(len(pairs) - 0.5, -0.5)
    figure.suptitle(f"Less {_literal(pairs[0][1])}, with 95% confidence intervals over the scenes", fontsize="medium")
    return figure


def spectrograms(sounds: dict[str, np.ndarray]) -> Figure:
    """Of both ears' mean power, all on the first sound's scale."""
    figure, axes = panels(len(sounds), 1, 1.7 * len(sounds) + 0.5, sharex=True)
    top = None
    for axis, (title, sound) in zip(axes, sounds.items(), strict=True):
        level = decibels(spectrogram(sound[:, :2].T, RATE, "hann", 512, 256)[2].mean(axis=0), 1)
        top = top or np.percentile(level, 99.9)
        extent = 0, len(sound) / RATE, 0, RATE / 2000
        image = axis.imshow(level - top, "magma", vmin=-55, vmax=0, origin="lower", aspect="auto", extent=extent)
        axis.set(title=_literal(title), ylabel="kHz")
    axes[-1].set_xlabel("time (s)")
    figure.colorbar(image, ax=axes, label="dB", aspect=30)
    return figure


def tracking(scene: Scene, traced: Trace) -> Figure:
    figure, (mask, direction) = panels(2, 1, 5.2, sharex=True)
    extent = 0, traced.times_s[-1], 0, RATE / 2000
    image = mask.imshow(traced.masks.T, vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
    figure.colorbar(image, ax=mask, label="the talker's share")
    mask.set_ylabel("kHz")
    yaw_deg, true_deg = scene.yaw_deg or [0], np.full(len(traced.times_s), np.nan)
    for target in scene.targets:
        true_deg[(target.active_s[0] <= traced.times_s) & (traced.times_s < target.active_s[1])] = target.azimuth_deg
    true_deg -= np.interp(traced.times_s, np.arange(len(yaw_deg)) / 100, yaw_deg)
    direction.plot(traced.times_s, wrapped_deg(true_deg), color="C2", linewidth=5, alpha=0.4, label="true")
    direction.plot(traced.times_s, traced.directions_deg, ".", markersize=2, label="tracked")
    for number, span in enumerate(scene.own_voice_s):
        direction.axvspan(*span, color="0.9", label=None if number else "the wearer speaks")
    direction.set(xlabel="time (s)", ylabel="from the nose (°, right is +)", ylim=(-180, 180))
    direction.set_xlim(extent[:2])
    direction.set_yticks(range(-180, 181, 90))
    direction.legend(loc="lower right", ncols=3)
    return figure


def curves(material: Material, outputs: dict[str, np.ndarray], traced: Trace | None) -> Figure:
    """Second by second, where the scores count. The trace is the first output's."""
    components = material.components if traced and isinstance(material, Scene) else {}
    angled = traced is not None and not np.isnan(traced.angles_deg).all()
    count = 1 + bool(components) + angled
    figure, axes = panels(count, 1, 0.6 + 2.1 * count, sharex=True)
    seconds = [slice(start, start + RATE) for start in range(material.span[0], len(material.mix) - RATE + 1, RATE // 2)]
    times = [second.start / RATE + 0.5 for second in seconds]
    counts = [material.scored[s].all() and material.reference[s].any(axis=0).all() for s in seconds]
    for label, sound in {"before": material.front, **outputs}.items():
        pairs = zip(seconds, counts, strict=True)
        ratios = [both_ears(si_sdr, material.reference[s], sound[s]) if counted else np.nan for s, counted in pairs]
        axes[0].plot(times, ratios, ".-", label=f" {_literal(label)[:24]}")
    axes[0].set_ylabel("SI-SDR (dB)")
    for name, before in components.items():
        if traced and (usual := np.mean(before**2)) > 1e-13:
            new, old = (np.array([np.mean(x[s, :2] ** 2) for s in seconds]) for x in (traced.outputs[name], before))
            gains = np.where(old > 0.01 * usual, decibels(new, old), np.nan)
            axes[1].plot(times, gains, label=name.replace("_", " "))
            axes[1].set(ylabel="gain (dB)", ylim=(-35, 5))
    if traced and angled:
        axes[-1].plot(traced.times_s, traced.angles_deg, label="target's RTF")
        axes[-1].set(ylabel="Hermitian angle (°)", ylim=(0, 90))
    for axis in axes:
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


def speech_maps(result: SpeechMap) -> Figure:
    figure, axes = panels(2, len(LEVELS), 7.5, sharex=True, sharey=True)
    for axis, at in zip(axes, np.ndindex(2, len(LEVELS)), strict=True):
        (ear, row), colour = at, ("tab:blue", "tab:red")[at[0]]
        spread = result.valleys_db_spl[at], result.peaks_db_spl[at]
        axis.fill_between(SII_HZ, *spread, color="tab:green", alpha=0.25, linewidth=0, label="30th to 99th percentile")
        axis.semilogx(SII_HZ, result.aided_db_spl[at], color="tab:green", label="aided speech")
        axis.plot(SII_HZ, result.unaided_db_spl[at], ":", color="grey", label="unaided speech")
        axis.plot(SII_HZ, result.targets_db_spl[at], "+", color="black", label="target")
        title = f"{('left', 'right')[ear]} ear, speech at {LEVELS[row]} dB SPL"
        if result.thresholds_db_spl is not None:
            style = {"color": colour, "fillstyle": "none", "markersize": 5}
            axis.plot(SII_HZ, result.thresholds_db_spl[ear], "xo"[ear] + "-", label="threshold", **style)
        if result.mpo_db_spl is not None:
            axis.plot(SII_HZ, result.mpo_db_spl[ear], "*-", color="tab:orange", label="MPO")
        if result.sii_aided is not None and result.sii_unaided is not None:
            title += f"\nSII {result.sii_unaided[at]:.2f} unaided, {result.sii_aided[at]:.2f} aided"
        axis.set_title(title, fontsize=10)
        axis.set(ylim=(0, 135), xlabel="frequency (Hz)" * ear, ylabel="dB SPL at the eardrum" * (not row))
        axis.set_xticks((250, 500, 1000, 2000, 4000, 8000), ("250", "500", "1k", "2k", "4k", "8k"))
        axis.minorticks_off()
        axis.grid(alpha=0.3)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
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
