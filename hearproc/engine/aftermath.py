"""Saying, at the end of a run, what went wrong on the way."""

import warnings

from hearproc.dsp.machine.arrays import complex_bins
from hearproc.engine.core import OVERLOAD_WARNING, Engine
from hearproc.engine.schedule import Marks, periods
from hearproc.errors import HearprocError, HearprocWarning

_NEARLY_ALL = 0.95


def warn_of_faults(engine: Engine, before: dict[str, int], marks: Marks, name: str) -> None:
    """`before` holds the counts at the start."""
    count = {key: value - before[key] for key, value in engine.faults().items()}
    calibration = engine.chain.beamformer.calibration
    if count["non_finite_samples"]:
        _warn(f"{name} holds {count['non_finite_samples']} NaN or infinite samples, which were taken as 0.")
    if engine.chain.inputs.overloaded:
        _warn(OVERLOAD_WARNING.format(name))
    if count["bin_resets"]:
        _warn(f"A frequency bin went wrong and was reset, {count['bin_resets']} times.")
    if howls := engine.chain.howl.howls:
        _warn(f"The gain was turned down {howls} times for a howl. A file has none: unset feedback.enabled.")
    if engine.config.beamformer.mode == "calibrated" and not calibration.counts.any() and not periods(marks):
        _warn(
            "With no marks of calibration intervals, this beamformer passes the front microphones. "
            "Give --noise A:B and --interferer A:B."
        )
    for start, end, kind in periods(marks) if len(calibration.counts) else ():
        if (
            calibration.counts[:, kind - 1].any()
            and not complex_bins(calibration.marked, engine.bins)[:, kind - 1].any()
        ):
            _warn(f"The period {start:g}:{end:g} is silent, so it calibrates nothing.")


def report_stages(engine: Engine, samples: int) -> None:
    """After a run of so many samples. A stage that never worked is an error, since its output would be scored."""
    for stage in engine.stages.loaded:
        if stage.failures[0] >= max(_NEARLY_ALL * (samples / engine.sample_rate // stage.hop_s), 1):
            raise HearprocError(f"{stage.failure_message()} So the output holds none of its work.")
        if stage.failures[0]:
            _warn(stage.failure_message())


def _warn(message: str) -> None:
    warnings.warn(message, HearprocWarning, stacklevel=3)
