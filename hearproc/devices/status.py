"""What a live run reports, as plain values. docs/experiments.md lists the keys."""

from typing import Any

import numpy as np

from hearproc.devices.blinding import blinded_status
from hearproc.devices.run import LiveRun, Phase
from hearproc.dsp.control_table import Control
from hearproc.engine.core import short_memory_warning
from hearproc.engine.named_controls import control_value
from hearproc.engine.readouts import beamformer_status, feedback_path
from hearproc.settings.reach import instability

_HOWL_NOTICE_S = 6
_FAULTS = {
    "non_finite_samples": "The input held NaN or infinity.",
    "bin_resets": "A frequency bin went wrong and was reset.",
    "stage_faults": "Your stage raised, or gave NaN or huge values; those frames skipped it.",
}


def status_of(run: LiveRun) -> dict[str, Any]:
    programs, meters = run.programs, run.meters
    status = {
        "callbacks": run.stream.callbacks,
        "xruns": run.stream.xruns,
        "duration_s": run.elapsed_s,
        "sample_rate": programs.sample_rate,
        "period": run.stream.period,
        "latency_samples": programs.latency_samples,
        "load": run.load.summary(),
        "longest_gap_s": run.stream.longest_gap_s,
        **programs.faults(),
        **run.crew.counts(),
        "howls": run.howls,
        "reconnects": run.reconnects,
        "recent_load": run.load.recent,
        "device": run.stream.route.source.name,
        "driver_latency_s": run.stream.claimed_latency_s,
        "program": programs.names[int(run.value(Control.PROGRAM))],
        "programs": list(programs.names),
        "switches": run.switches,
        "volume_db": run.value(Control.VOLUME_DB),
        "volume_limit_db": run.limit_db(Control.VOLUME_DB),
        "levels_dbfs": dict(zip(meters.names, np.maximum(meters.levels_dbfs, -200).round(1).tolist(), strict=True)),
        "problems": {name: text for name, text in zip(meters.names, meters.problems(), strict=True) if text},
        "alerts": _alerts(run),
        "recorded_s": run.recorder.frames / programs.sample_rate if run.recorder else None,
        "recording_error": run.recorder.failure if run.recorder else None,
        "held_back_db": programs.guard.held_db(run.heard),
        "refit_short_db": programs.guard.short_db(run.heard),
        "beamformer": beamformer_status(run.heard),
        "remote": run.links[run.heard].status(),
        "running": run.phase == Phase.PLAYING,
        "waiting": run.phase == Phase.WAITING,
        "error": run.trouble or None,
    }
    return blinded_status(status) if run.key else status


def _instability(run: LiveRun) -> str | None:
    """By the path that the canceller has learnt."""
    engine, volume_db = run.heard, control_value(run.heard, Control.VOLUME_DB)
    return instability(engine.config, feedback_path(engine), engine.sample_rate, volume_db, cancelled=False)


def _alerts(run: LiveRun) -> list[str]:
    """What is wrong, beyond the meters."""
    faults, found = run.programs.faults(), [each.message for each in run.watch.findings]
    if run.elapsed_s - run.howled_at_s < _HOWL_NOTICE_S:
        found.insert(0, "Howl: the gain was turned down. Check the earphones' fit, or lower the volume.")
        if not run.key and (cause := _instability(run)):
            found.insert(1, cause)
    if waiting := run.waiting_for():
        found.insert(0, waiting)
    if run.recorder and run.recorder.failure:
        found.append(f"The recording stopped: {run.recorder.failure}. The sound goes on.")
    if not run.key and short_memory_warning(run.heard.config, run.value(Control.TIME_CONSTANT_S)):
        found.append("The time constant is too short for this filter, and cancels the target.")
    return found + run.crew.alerts() + [text for name, text in _FAULTS.items() if faults[name]]
