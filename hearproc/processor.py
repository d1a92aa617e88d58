"""The public streaming interface."""

import os
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hearproc.dsp.controls import set_control
from hearproc.engine import state_file
from hearproc.engine.core import OVERLOAD_WARNING, Engine, refuse_non_adaptive, warn_of_short_memory
from hearproc.engine.migrations import Snapshot
from hearproc.engine.named_controls import as_set, checked_command, control_named, control_value
from hearproc.engine.plans import refitted
from hearproc.engine.programs import FIRST_NAME
from hearproc.engine.schedule import Marks, check_marks, events_of
from hearproc.engine.signals import read_signals
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.overwriting import write_config
from hearproc.settings.config import Config
from hearproc.settings.reach import warn_of_limits

_OVERLOAD = OVERLOAD_WARNING.format("The input")


class Processor:
    """Turns microphone samples into left and right samples. The output does not depend on how they are split.

    One thread at a time may use a Processor. `process` releases the GIL. A copy, or a pickled one, goes on
    bit for bit and alone.
    """

    def __init__(self, config: Config, sample_rate: int = 16000) -> None:
        if not isinstance(config, Config):
            raise HearprocError(f"Processor needs a Config from hearproc.load_config, but got {config!r}.")
        refuse_non_adaptive(config)
        warn_of_short_memory(config)
        warn_of_limits(config)
        self._engine = Engine(config, sample_rate)

    @property
    def config(self) -> Config:
        return self._engine.config

    @property
    def sample_rate(self) -> int:
        return self._engine.sample_rate

    @property
    def latency_samples(self) -> int:
        """The exact delay from input to output, at `sample_rate`."""
        return self._engine.latency_samples

    @property
    def faults(self) -> dict[str, int]:
        """Counts of `non_finite_samples` taken as 0, `bin_resets`, and `stage_faults` (frames that skipped them)."""
        return self._engine.faults()

    def process(self, block: np.ndarray) -> np.ndarray:
        """(frames, channels) of floats with full scale at 1 → (frames, 2) float32, finite and limited.

        `channels` is the highest of `microphones.channels` and `remote.channel`: 4 by default.
        """
        block, channels = np.asarray(block), self._engine.channels
        if block.ndim != 2 or block.shape[1] != channels:
            transposed = block.ndim == 2 and len(block) == channels
            raise HearprocError(
                f"The block has shape {block.shape}, but the config needs (frames, {channels}). "
                + ("It looks transposed: pass block.T." if transposed else "Set microphones.channels, or slice it.")
            )
        if block.dtype.kind != "f":
            raise HearprocError(
                f"The block holds {block.dtype}, but must hold floats with full scale at 1. "
                "Divide integers by their full scale, such as 32768 for int16."
            )
        inputs = self._engine.chain.inputs
        counters = {
            "The input holds NaN or infinity; such samples are taken as 0.": inputs.rejected,
            _OVERLOAD: inputs.overloaded,
        }
        unseen = [message for message, counter in counters.items() if not counter]
        working = [stage for stage in self._engine.stages.loaded if not stage.failures[0]]
        output = self._engine.run(block)
        for stage in working:
            if stage.failures[0]:
                warnings.warn(stage.failure_message(), HearprocWarning, stacklevel=2)
        for message in unseen:
            if counters[message]:
                warnings.warn(message, HearprocWarning, stacklevel=2)
        return output

    def calibrate(
        self, noise: tuple[float, float] | None = None, interferers: Sequence[tuple[float, float]] = ()
    ) -> None:
        """Mark coming periods, as (start, end) in seconds from now: of noise only, and of noise and one interferer."""
        self._schedule(Marks(noise, interferers))

    def look(self, azimuth_deg: float, after_s: float = 0.0) -> None:
        """Take the talker at `azimuth_deg` (0 ahead, positive to the right) as the target, `after_s` from now."""
        self._schedule(Marks(looks=[(azimuth_deg, after_s)]))

    def set(self, name: str, value: float | str | Sequence[int]) -> None:
        """Change a control, such as `volume_db`, from the next sample on. A value out of its range is refused."""
        control, number = checked_command(name, value, self.config, {FIRST_NAME: self.config})
        set_control.py_func(self._engine.chain.controls, control, number)  # type: ignore[attr-defined]

    def get(self, name: str) -> float:
        """A control's value. `look_deg` is NaN while there is no look."""
        return control_value(self._engine, control_named(name))

    def refit(self, config: Config) -> None:
        """Glide to that config's `fitting` and `levels`: down at once, and up by 3 dB a second. Nothing is unlearnt."""
        warn_of_limits(config := refitted(self.config, config))
        self._engine.refit(config)

    def save_config(self, path: str | os.PathLike[str]) -> None:
        """Write the config in use, with the latest fitting, and the volume, the floor and the other controls."""
        write_config(as_set(self.config, partial(control_value, self._engine)), Path(path))

    def signals(self) -> dict[str, np.ndarray]:
        """Copies of the mask, gains, direction, RTF, filters and levels of the latest frame, with the bins first."""
        return read_signals(self._engine)

    def save_state(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to go on bit for bit. An earlier file is replaced only by a whole new one."""
        state_file.save_state(self._engine, Path(path))

    def load_state(self, path: str | os.PathLike[str]) -> None:
        """Go on from a saved state. One that does not fit the config is refused, and changes nothing."""
        state_file.load_state(self._engine, Path(path))

    def reset(self) -> None:
        """Become a new Processor again."""
        self._engine.reset()

    def __getstate__(self) -> tuple[Config, int, Snapshot]:
        return self.config, self.sample_rate, state_file.snapshot(self._engine)

    def __setstate__(self, state: tuple[Config, int, Snapshot]) -> None:
        config, sample_rate, snapshot = state
        self._engine = Engine(config, sample_rate)
        state_file.restore(self._engine, snapshot, Path("the copied Processor"))

    def _schedule(self, marks: Marks) -> None:
        check_marks(marks, self.config)
        self._engine.add_events(events_of(marks, self.sample_rate, self._engine.clock))
