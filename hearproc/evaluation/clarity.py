"""pyclarity's measures of intelligibility and quality, and its simulation of a hearing loss."""

import importlib
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hearproc.dsp import RATE
from hearproc.errors import HearprocWarning
from hearproc.evaluation.metrics import Unmeasurable, both_ears, intelligibility
from hearproc.numeric import resampled
from hearproc.settings.config import Audiogram
from hearproc.settings.rules import thresholds_db_hl

_HASPI_HZ = np.array([250, 500, 1000, 2000, 4000, 6000])
_LONGEST_PIECE_S = 40
_MSBG_RATE, _MSBG_HZ, _MSBG_MOST_DB_HL = 44100, np.array([250, 500, 1000, 2000, 3000, 4000, 6000, 8000]), 80
INSTALL_HINT = (
    "MBSTOI, HASPI, HASQI and the simulated hearing loss need pyclarity. Install it with "
    "`pip install pyclarity`, which brings torch, or with `pip install --no-deps pyclarity`, which is enough for these."
)


def available() -> bool:
    try:
        importlib.import_module("clarity.evaluator.mbstoi")
    except ImportError:
        return False
    return True


def mbstoi(reference: np.ndarray, ears: np.ndarray) -> float:
    from clarity.evaluator.mbstoi import mbstoi

    both_ears(intelligibility, reference, ears)  # it needs as much sound as that
    with np.errstate(all="ignore"):
        return float(mbstoi(*reference.T, *ears.T, RATE)) if ears.any() else 0.0


@contextmanager
def _seeded_and_quiet() -> Iterator[None]:
    """Its ear models draw noise from NumPy's global generator, and it logs to the root logger."""
    state, root = np.random.get_state(), logging.getLogger()
    handlers, level = root.handlers[:], root.level
    np.random.seed(0)
    root.addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield
    finally:
        np.random.set_state(state)
        root.handlers[:] = handlers
        root.setLevel(level)


def _their_ears(audiogram: Audiogram, frequencies_hz: np.ndarray) -> list[Any]:
    from clarity.utils import audiogram as theirs

    return [theirs.Audiogram(ear, frequencies_hz) for ear in thresholds_db_hl(audiogram, frequencies_hz)]


def _better_ear(
    measure: Callable[..., float], reference: np.ndarray, ears: np.ndarray, audiogram: Audiogram, rms_1_db_spl: float
) -> float:
    """A long sound is taken in pieces, or the ear model would fill the memory."""
    from clarity.utils.audiogram import Listener

    if not ears.any():
        return 0.0
    listener, count = Listener(*_their_ears(audiogram, _HASPI_HZ)), -(-len(ears) // (_LONGEST_PIECE_S * RATE))
    pieces = zip(np.array_split(reference, count), np.array_split(ears, count), strict=True)
    with _seeded_and_quiet():
        scores = [measure(*a.T, *b.T, RATE, listener, rms_1_db_spl) for a, b in pieces if a.any(axis=0).all()]
    if not scores:
        raise Unmeasurable("the reference is silent in one ear")
    return float(np.mean(scores))


def haspi(reference: np.ndarray, ears: np.ndarray, audiogram: Audiogram, rms_1_db_spl: float) -> float:
    """Version 2."""
    from clarity.evaluator.haspi import haspi_v2_be

    return _better_ear(haspi_v2_be, reference, ears, audiogram, rms_1_db_spl)


def hasqi(reference: np.ndarray, ears: np.ndarray, audiogram: Audiogram, rms_1_db_spl: float) -> float:
    """Version 2. It gives the reference the gain of NAL-R itself."""
    from clarity.evaluator.hasqi import hasqi_v2_better_ear

    return _better_ear(hasqi_v2_better_ear, reference, ears, audiogram, rms_1_db_spl)


def with_hearing_loss(ears: np.ndarray, rate: int, audiogram: Audiogram, rms_1_db_spl: float) -> np.ndarray:
    """The Cambridge model (MSBG): what a normal ear must be given, to hear as the listener does."""
    from clarity.evaluator.msbg.msbg import Ear
    from clarity.evaluator.msbg.msbg_utils import measure_rms

    if max(audiogram.left_db_hl + audiogram.right_db_hl) > _MSBG_MOST_DB_HL:
        message = f"The simulation holds for losses up to {_MSBG_MOST_DB_HL} dB HL, so greater ones are taken as that."
        warnings.warn(message, HearprocWarning, stacklevel=2)
    result = np.zeros(ears.shape)
    for side, loss in enumerate(_their_ears(audiogram, _MSBG_HZ)):
        if ears[:, side].any():
            with _seeded_and_quiet():
                ear = Ear(equiv_0db_spl=rms_1_db_spl, ahr=0)
                ear.set_audiogram(type(loss)(np.minimum(loss.levels, _MSBG_MOST_DB_HL), loss.frequencies))
                sound = resampled(np.pad(ears[:, side], (0, rate // 2)), rate, _MSBG_RATE)
                # It scales what is active in a sound down to the level of the whole, pauses included. This undoes that.
                sound = sound * measure_rms(sound, _MSBG_RATE, -12)[0] / np.sqrt(np.mean(sound**2))
                result[:, side] = resampled(ear.process(sound)[0], _MSBG_RATE, rate)[: len(ears)]
    return result
