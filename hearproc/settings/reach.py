"""Where a fitting cannot be reached, and why."""

import logging
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np

from hearproc.errors import HearprocWarning
from hearproc.settings.config import Config
from hearproc.settings.correction import blocked_ear_db, correction_db, lacking_db, smoothed_db
from hearproc.settings.standards import THIRD_EDGES_HZ, THIRDS_HZ, speech_thirds_db
from hearproc.settings.targets import AUDIO_HZ, digital_gains_db, mpo_db_spl, speech_gains_db

CANCELLED_DB = 14  # of added stable gain, which the feedback canceller gives on speech
NOT_AT_THE_EARDRUM = (
    "levels.earphones is not given, so the gains hold at the output jack, and are no insertion gains at the eardrum. "
    "A closed earphone may leave 10 to 15 dB too little near 3 kHz."
)
_PEAKS_DB = 10  # of speech, over those of a sine at its level
_OCTAVE_DB = 5  # over a third of it
_STRONGEST_DB, _MISSED_DB = 6, 3


def named(missed: np.ndarray) -> str:
    """From a flag for each ear and each of AUDIO_HZ."""

    def spans(flags: np.ndarray) -> str:
        starts, ends = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2).T
        runs = zip(AUDIO_HZ[starts], AUDIO_HZ[ends - 1], strict=True)
        return " and ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in runs) + " Hz"

    if (missed[0] == missed[1]).all():
        return f"at {spans(missed[0])} in both ears"
    ears = zip(("left", "right"), missed, strict=True)
    return ", and ".join(f"at {spans(flags)} in the {ear} ear" for ear, flags in ears if flags.any())


def shortfalls(config: Config, levels_db_spl: tuple[float, ...]) -> Iterator[str]:
    """For speech of those levels. Each cause is told for the softest that meets it."""
    levels, mpo = config.levels, mpo_db_spl(config, AUDIO_HZ)
    gains = speech_gains_db(config, levels_db_spl, AUDIO_HZ).swapaxes(0, 1) + config.output.volume_db
    aided = np.array(levels_db_spl)[:, None, None] + speech_thirds_db(AUDIO_HZ) + gains
    played = aided + correction_db(levels, AUDIO_HZ) + smoothed_db(levels.microphones, AUDIO_HZ)
    most_db_spl = levels.output_db_spl + config.ceiling_dbfs()
    for level, bands in zip(levels_db_spl, played + _PEAKS_DB - most_db_spl, strict=True):
        if (over := 10 * np.log10((10 ** (bands / 10)).sum(axis=1, keepdims=True))).max() > 0:
            where = named((over > 0) & (bands > np.minimum(bands.max(axis=1, keepdims=True) - _STRONGEST_DB, 0)))
            limit = "levels.max_output_db_spl" if most_db_spl == levels.max_output_db_spl else "the outputs' full scale"
            yield (
                f"The fitting cannot be reached {where}, for lack of headroom: speech at {level:g} dB SPL needs "
                f"{over.max():.0f} dB more than {limit} allows, so the limiter turns it down."
            )
            break
    for level, bands in zip(levels_db_spl, aided + blocked_ear_db(levels, AUDIO_HZ), strict=True):
        if mpo is not None and (missed := bands + _OCTAVE_DB > mpo).any():
            yield f"The fitting cannot be reached {named(missed)}: fitting.mpo limits speech at {level:g} dB SPL."
            break
    for key, response in ("earphones", levels.earphones), ("microphones", levels.microphones):
        lacking = lacking_db(response, AUDIO_HZ)
        if (missed := (lacking > _MISSED_DB) & (AUDIO_HZ >= 250) & (AUDIO_HZ <= 6300)).any():
            yield (
                f"The fitting cannot be reached {named(missed)}: levels.{key} has a dip there, and up to "
                f"{lacking[missed].max():.0f} dB of it is not made up for."
            )


def instability(config: Config, path: np.ndarray, rate: int, volume_db: float, *, cancelled: bool) -> str | None:
    """`path` is (taps, microphones), from each side's output to its inputs. Soft sounds count, which get the most."""
    size = max(len(path), 4096)
    spectrum, frequencies = abs(np.fft.rfft(path[:, :2], size, axis=0)), np.fft.rfftfreq(size, 1 / rate)
    thirds = np.searchsorted(THIRD_EDGES_HZ, frequencies) - 1
    peaks = [spectrum[thirds == third].max(axis=0, initial=1e-9) for third in np.searchsorted(THIRDS_HZ, AUDIO_HZ)]
    over = (
        20 * np.log10(peaks).T + digital_gains_db(config, AUDIO_HZ).max(axis=1) + volume_db - CANCELLED_DB * cancelled
    )
    if over.max() <= 0:
        return None
    return (
        f"The fitting cannot be reached {named(over > 0)}, for lack of stable gain: with this feedback path it is "
        f"about {over.max():.0f} dB too high, {'even with' if cancelled else 'without'} the canceller."
    )


@cache
def _say_once(message: str) -> None:
    logging.getLogger("hearproc").warning(message)


def warn_of_limits(config: Config, levels_db_spl: tuple[float, ...] = (50, 65)) -> None:
    if config.fitting.in_use():
        if config.levels.earphones is None:
            _say_once(NOT_AT_THE_EARDRUM)
        for message in shortfalls(config, levels_db_spl):
            warnings.warn(message, HearprocWarning, stacklevel=3)
