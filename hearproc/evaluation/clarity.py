"""The binaural and the hearing-impaired intelligibility measures, which are pyclarity's."""

import importlib
import warnings

import numpy as np

from hearproc.dsp import RATE
from hearproc.evaluation.metrics import Unmeasurable, both_ears, intelligibility
from hearproc.settings.config import Audiogram

_HASPI_HZ = np.array([250, 500, 1000, 2000, 4000, 6000])
_LONGEST_PIECE_S = 40
INSTALL_HINT = (
    "MBSTOI and HASPI need pyclarity. Install it with `pip install pyclarity`, which brings torch, "
    "or with `pip install --no-deps pyclarity`, which is enough for these two."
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


def haspi(reference: np.ndarray, ears: np.ndarray, audiogram: Audiogram, rms_1_db_spl: float) -> float:
    """Version 2, of the better ear. A long sound is taken in pieces, or its ear model would fill the memory."""
    from clarity.evaluator.haspi import haspi_v2_be
    from clarity.utils import audiogram as theirs

    if not ears.any():
        return 0.0
    sides = audiogram.left_db_hl, audiogram.right_db_hl
    ears_of = (theirs.Audiogram(np.array(side), np.array(audiogram.frequencies_hz)) for side in sides)
    listener = theirs.Listener(*(ear.resample(_HASPI_HZ) for ear in ears_of))
    count = -(-len(ears) // (_LONGEST_PIECE_S * RATE))
    pieces = zip(np.array_split(reference, count), np.array_split(ears, count), strict=True)
    callers_state = np.random.get_state()
    np.random.seed(0)  # its ear model draws noise from NumPy's global generator
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            scores = [haspi_v2_be(*a.T, *b.T, RATE, listener, rms_1_db_spl) for a, b in pieces if a.any(axis=0).all()]
        if not scores:
            raise Unmeasurable("the reference is silent in one ear")
        return float(np.mean(scores))
    finally:
        np.random.set_state(callers_state)
