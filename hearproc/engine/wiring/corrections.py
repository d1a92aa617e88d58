"""The `microphones` settings that put a wiring right, on top of those in force."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hearproc.settings.config import Microphones

LONGEST_DELAY_MS = 20


def corrected(
    microphones: Microphones,
    *,
    order: Sequence[int] = (),
    inverted: Sequence[int] = (),
    late_s: np.ndarray | float = 0,
    louder_db: np.ndarray | float = 0,
) -> dict[str, Any]:
    """Only the keys that change. All arguments count the microphones from 0, as the config has them now.

    `order` lists who belongs in each place.
    """
    count = len(microphones.channels)
    places = list(order or range(count))
    delays_ms = (np.array(microphones.delays_ms or [0.0] * count) - 1000 * late_s)[places]
    trims_db = (np.array(microphones.trims_db or [0.0] * count) - louder_db)[places]
    new = {
        "channels": [microphones.channels[m] for m in places],
        "inverted": sorted(set(microphones.inverted) ^ {microphones.channels[m] for m in inverted}),
        "delays_ms": _listed(np.minimum(delays_ms - delays_ms.min(), LONGEST_DELAY_MS), 3),
        "trims_db": _listed(np.clip(trims_db, -40, 40), 1),
    }
    return changes(microphones, new)


def changes(microphones: Microphones, new: dict[str, Any]) -> dict[str, Any]:
    now = microphones.model_dump(mode="json")
    return {key: value for key, value in new.items() if value != now[key] and (value or any(now[key]))}


def _listed(values: np.ndarray, digits: int) -> list[float]:
    return (values.round(digits) + 0.0).tolist() if values.round(digits).any() else []


def as_flags(settings: dict[str, Any]) -> str:
    return " ".join(f'--set "microphones.{key}={str(value).replace(" ", "")}"' for key, value in settings.items())
