"""Finding a remote microphone among the inputs that the head's microphones leave spare."""

import numpy as np

from hearproc.engine.remote_link import lead_s
from hearproc.settings.config import Microphones


def find_remote(sound: np.ndarray, microphones: Microphones, sample_rate: int) -> tuple[int, float] | None:
    """Its channel, and its lead in ms. Of several that hear the talker, it is the one with the deepest pauses."""
    ears, found = sound[:, np.array(microphones.channels[:2]) - 1], []
    for channel in sorted(set(range(1, sound.shape[1] + 1)) - set(microphones.channels)):
        heard, block = sound[:, channel - 1], sample_rate // 50
        if heard.any() and (lead := lead_s(heard, ears, sample_rate)) is not None:
            powers = heard[: len(heard) // block * block].reshape(-1, block).var(axis=1)
            low, high = np.percentile(powers, (15, 90))
            found.append((low / (high + 1e-30), channel, round(1000 * lead, 1)))
    return min(found)[1:] if found else None
