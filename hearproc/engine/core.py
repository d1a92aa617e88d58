"""The step together with its state. `Processor` is the public face of this; the rest of the package reaches in."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.chain import Chain
from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.compiler import part
from hearproc.dsp.machine.state import count, pin
from hearproc.dsp.path.lowering import lower
from hearproc.dsp.path.relay import Relay
from hearproc.dsp.step import compiled_step
from hearproc.engine.assembly import assemble
from hearproc.engine.plans import Pinned, compiled_refit, plan_of
from hearproc.engine.resolution import resolve
from hearproc.engine.schedule import Event, as_events, as_table
from hearproc.engine.stages import StageSet
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config, coefficient_count

LOWEST_RATE, HIGHEST_RATE = 8000, 192000


def run_step(step: Callable[..., int], address: int, block: np.ndarray, channels: int) -> np.ndarray:
    block = np.ascontiguousarray(block, np.float32)
    if block.shape[1] < channels:
        raise IndexError(f"expected {channels} channels, got {block.shape[1]}")
    output = np.empty((len(block), 2), np.float32)
    step(address, block.ctypes.data, block.shape[1], output.ctypes.data, len(block))
    return output


class Engine:
    def __init__(self, config: Config, sample_rate: int) -> None:
        if sample_rate not in range(LOWEST_RATE, HIGHEST_RATE + 1):
            raise HearprocError(
                f"The sample rate is {sample_rate!r}, but must be a whole number from {LOWEST_RATE} to {HIGHEST_RATE}."
            )
        self.config, self.sample_rate = config, int(sample_rate)
        self.resolved = resolved = resolve(config, self.sample_rate)
        self.channels, self.bins = max(resolved.columns) + 1, len(resolved.frequencies_hz)
        self.grid, self.weights = resolved.grid, resolved.weights
        self.stages = StageSet(config)
        self.step = compiled_step()
        self._call = self.step.ctypes
        self.reset()

    def reset(self) -> None:
        self.fitted = plan_of(self.config, self.grid)
        chain, self.latency_samples = assemble(self.resolved, self.stages, self.fitted)
        self.adopt(chain)
        self._load_lowering(self.config)

    def _load_lowering(self, config: Config) -> None:
        if config.fitting.lowering:
            self.load_lowering()

    def load_lowering(self) -> None:
        self.chain.fitting.lowering.code[...] = part(lower, "the frequency lowering").address

    def prepare_refit(self, config: Config) -> Pinned:
        """All that the step needs to take that fitting over. It may go on running meanwhile."""
        self._load_lowering(config)
        return plan_of(config, self.grid)

    def refit(self, config: Config) -> None:
        """`config` may differ from its own in `fitting` and `levels`. Not while a live stream holds `address`."""
        fitted = self.prepare_refit(config)
        compiled_refit().ctypes(self.address, fitted.address)
        self.config, self.fitted = config, fitted

    def start_with(self, fitted: Pinned) -> None:
        """In place of its own fitting, before anything is heard."""
        self.fitted, self.chain.fitting.glide.plan[...] = fitted, fitted.address
        self.chain.output.ceiling[...] = min(self.chain.output.ceiling, fitted.plan.ceiling)

    def adopt(self, chain: Chain) -> None:
        """Run on `chain` from now on. Not while a live stream holds `address`."""
        self.chain, self._words = chain, pin(chain)
        self.address = self._words.ctypes.data

    def relay_at(self, place: str) -> Relay:
        return getattr(self.chain.stages, place).relay

    def replace_relay(self, place: str, relay: Relay) -> None:
        """Not while a live stream or a Programs holds `address`."""
        stages = self.chain.stages
        self.adopt(self.chain._replace(stages=stages._replace(**{place: getattr(stages, place)._replace(relay=relay)})))

    @property
    def clock(self) -> int:
        return int(self.chain.clock)

    def run(self, block: np.ndarray) -> np.ndarray:
        """(frames, `channels` or more) → (frames, 2)"""
        output = run_step(self._call, self.address, block, self.channels)
        self.stages.raise_interrupt()
        return output

    def set_at_once(self, control: Control, value: float) -> None:
        """Past the level guard and any recording, so not while a live stream holds `address`."""
        self.chain.controls.wanted[control] = value

    def pending_events(self) -> list[Event]:
        return as_events(self.chain.controls.schedule[self.chain.controls.cursor :])

    def replace_events(self, events: Iterable[Event]) -> None:
        controls = self.chain.controls._replace(schedule=as_table(events), cursor=count())
        self.adopt(self.chain._replace(controls=controls))

    def add_events(self, events: Iterable[Event]) -> None:
        self.replace_events([*self.pending_events(), *events])

    def fault_counters(self) -> dict[str, np.ndarray]:
        return {
            "non_finite_samples": self.chain.inputs.rejected,
            "bin_resets": self.chain.beamformer.health.resets,
            "stage_faults": self.chain.stages.faults,
        }

    def faults(self) -> dict[str, int]:
        return {name: int(counter) for name, counter in self.fault_counters().items()}


OVERLOAD_WARNING = (
    "{} holds samples far over full scale, which is 1, and they are clipped. "
    "If its floats are scaled like integers, divide them by that scale, such as 32768."
)


def short_memory_warning(config: Config, time_constant_s: float) -> str | None:
    """With too few frames for its coefficients, the filter fits the target too, and cancels it."""
    settings = config.beamformer
    spacing = settings.tap_spacing_samples * (settings.update_every if settings.mode == "guided" else 1)
    frames, coefficients = time_constant_s * RATE / spacing, coefficient_count(config)
    if settings.mode not in ("guided", "calibrated") or 2 * frames >= coefficients:
        return None
    return (
        f"A time constant of {time_constant_s:g} s is too short for this filter: {coefficients} coefficients "
        f"are fitted to about {frames:.0f} frames, which cancels the target. Raise beamformer.time_constant_s to "
        f"{1.5 * coefficients * spacing / RATE:.2g} s, or shorten beamformer.filter_length."
    )


def warn_of_short_memory(config: Config) -> None:
    if message := short_memory_warning(config, config.beamformer.time_constant_s):
        warnings.warn(message, HearprocWarning, stacklevel=3)


def refuse_non_adaptive(config: Config) -> None:
    if config.beamformer.mode == "non-adaptive":
        raise HearprocError(
            "The non-adaptive beamformer needs the whole sound before it gives its first sample, so it cannot "
            "stream. Use it with `hearproc process`, or set beamformer.mode to calibrated."
        )
