"""All of a config's stages, each at its place in the step."""

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.state import count
from hearproc.dsp.path.user_stages import Stages, UserStages
from hearproc.engine.stage_loader import LoadedStage
from hearproc.settings.config import Config


class StageSet:
    def __init__(self, config: Config, frequencies_hz: np.ndarray) -> None:
        bins, microphones, faults = len(frequencies_hz), config.filtered_microphones(), count()
        hop_s, loaded, places = config.stft.hop_samples / RATE, {}, {}
        for place in UserStages._fields:
            here = [number for number, stage in enumerate(config.stages) if stage.place == place]
            hears = place in ("mask", "beamformer")
            heard = np.zeros((microphones * hears, bins, 2), np.float32)
            shape = {"microphones": (microphones, bins, 2), "mask": (1, bins, 1)}.get(place, (2, bins, 2))
            result = np.zeros(shape, np.float32)
            buffers = [_as_complex(heard)] * hears + [result[0, :, 0] if place == "mask" else _as_complex(result)]
            calls, failures = np.zeros((2, len(here)), np.int64)
            for index, number in enumerate(here):
                own = failures[index : index + 1]
                loaded[number] = LoadedStage(config.stages[number], frequencies_hz.copy(), hop_s, buffers, own)
                calls[index] = loaded[number].address
            places[place] = Stages(calls, failures, heard, result, faults)
        self.loaded = [loaded[number] for number in sorted(loaded)]
        self._places, self._first_states = UserStages(**places), [stage.state.copy() for stage in self.loaded]

    def fresh(self) -> UserStages:
        """Put every stage back to its start."""
        for stage, first in zip(self.loaded, self._first_states, strict=True):
            stage.state[...], stage.failures[...] = first, 0
        self._places.ears.faults[...] = 0
        return self._places

    def raise_interrupt(self) -> None:
        """Raise what a Python stage had to hold back while the step ran."""
        for stage in self.loaded:
            if stage.interrupt:
                error, stage.interrupt[:] = stage.interrupt[0], []
                raise error


def _as_complex(pairs: np.ndarray) -> np.ndarray:
    return pairs.view(np.complex64)[..., 0]
