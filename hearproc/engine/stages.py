"""All of a config's stages, each at its place in the step."""

import ctypes
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import complex_bins, group_count, real_bins
from hearproc.dsp.machine.compiler import Compiled, part
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import Count, absent, count
from hearproc.dsp.path.relay import Relay, Stages, make_relay, serve
from hearproc.dsp.path.stft import Grid
from hearproc.dsp.path.user_stages import Place, UserStages, make_place
from hearproc.dsp.path.waveform import Waveform, blocks_under_way, make_waveform
from hearproc.engine.stage_loader import LoadedStage
from hearproc.settings.config import Config

PLACES = "waveform", "microphones", "mask", "beamformer", "ears"  # in the order of the step
_LOUDEST_SAMPLE = 4.0


class Timing(NamedTuple):
    """Of the stages at one place together, in samples at 16 kHz."""

    block: int
    deadline: int
    delay: int  # all that they add


def timing_of(config: Config, place: str) -> Timing:
    here, hop = [stage for stage in config.stages if stage.place == place], config.stft.hop_samples
    deadline, own = sum(stage.deadline_ms or 0 for stage in here) * RATE / 1000, sum(x.delay_samples for x in here)
    if place == "waveform" and here:
        block, deadline = here[0].block_samples or hop, math.ceil(deadline - 1e-6)
        return Timing(block, deadline, block + deadline + own)
    deadline = hop * math.ceil(deadline / hop - 1e-6)
    return Timing(hop, deadline, deadline + own)


def delay_of(config: Config, places: tuple[str, ...] = PLACES) -> int:
    return sum(timing_of(config, place).delay for place in places)


def python_places(config: Config) -> list[str]:
    return [place for place in PLACES if any(stage.python and stage.place == place for stage in config.stages)]


def server() -> Compiled:
    return part(serve, "the way to your stages")


def _layouts(config: Config, place: str) -> list[np.ndarray]:
    """For each argument that a stage there gets: where its numbers lie in a block of lanes, which the last one ends."""
    bins, microphones = config.stft.frame_samples // 2 + 1, config.filtered_microphones()
    if place == "waveform":
        return [np.arange(timing_of(config, place).block * LANES).reshape(-1, LANES).T[: len(config.inputs())]]
    spectra = {"microphones": [microphones], "mask": [microphones, 0], "beamformer": [microphones, 2], "ears": [2]}
    layouts, start = [], 0
    for channels in spectra[place]:  # 0 for the mask
        shape = (group_count(bins), channels, 2, LANES) if channels else (group_count(bins), LANES)
        lanes = start + np.arange(math.prod(shape), dtype=np.float32).reshape(shape)
        layout = complex_bins(lanes, bins).T[..., None].view(np.float32) if channels else real_bins(lanes, bins)
        layouts.append(layout.astype(np.int64))
        start += lanes.size
    return layouts


class StagePlace:
    """The stages at one place, loaded."""

    def __init__(self, config: Config, name: str) -> None:
        self.name, self.timing = name, timing_of(config, name)
        layouts, frequencies_hz = _layouts(config, name), np.fft.rfftfreq(config.stft.frame_samples, 1 / RATE)
        sources = np.concatenate([layout.ravel() for layout in layouts])
        buffers, changed = np.zeros(len(sources), np.float32), len(sources) - layouts[-1].size
        flat = zip(np.split(buffers, [changed])[-len(layouts) :], layouts, strict=True)
        arguments: list[np.ndarray] = [x.reshape(layout.shape) for x, layout in flat]
        arguments = [x.view(np.complex64)[..., 0] if x.ndim == 3 else x for x in arguments]
        here = {number: stage for number, stage in enumerate(config.stages) if stage.place == name}
        failures, block_s = np.zeros(len(here), np.int64), self.timing.block / RATE
        self.loaded = {
            number: LoadedStage(stage, frequencies_hz, block_s, arguments, failures[index : index + 1])
            for index, (number, stage) in enumerate(here.items())
        }
        self._restart = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self.restart)
        self._stages = Stages(
            calls=np.array([stage.address for stage in self.loaded.values()], np.int64),
            failures=failures,
            buffers=buffers,
            changed=changed,
            sources=sources,
            loudest=float(arguments[-1].size * (_LOUDEST_SAMPLE**2 if name == "waveform" else arguments[-1].size)),
            restart=ctypes.cast(self._restart, ctypes.c_void_p).value or 0,
        )
        lanes = int(sources.max()) // LANES + 1
        self._sizes = lanes, lanes - int(layouts[-1].min()) // LANES

    @property
    def memories(self) -> list[np.ndarray]:
        return [memory for stage in self.loaded.values() for memory in stage.memories]

    def remember(self, memories: Sequence[np.ndarray]) -> None:
        """Take those of the same stages in another process, unless an edit has changed their shapes."""
        if [(x.shape, x.dtype) for x in memories] == [(x.shape, x.dtype) for x in self.memories]:
            for own, given in zip(self.memories, memories, strict=True):
                own[...] = given

    def restart(self, _: int = 0) -> int:
        """As a new worker has them."""
        for stage in self.loaded.values():
            stage.restart()
        return 0

    def relay(self, faults: Count) -> Relay:
        """One that serves each block at once."""
        block, deadline, _ = self.timing
        under_way = blocks_under_way(block, deadline) if self.name == "waveform" else deadline // block
        return make_relay(self._stages, server().address, self._sizes, under_way, faults)


class StageSet:
    def __init__(self, config: Config) -> None:
        self.places = {name: StagePlace(config, name) for name in PLACES if any(x.place == name for x in config.stages)}
        loaded = {number: stage for place in self.places.values() for number, stage in place.loaded.items()}
        self.loaded = [loaded[number] for number in sorted(loaded)]
        self.kept: list[object] = []  # memory that the step may run on, for as long as this lives

    def fresh(self, grid: Grid, frames: Frames) -> UserStages:
        """Put every stage back to its start."""
        for stage in self.loaded:
            stage.rewind()
        faults, hop = count(), grid.hop
        places = dict.fromkeys(PLACES, absent(Place)) | {"waveform": absent(Waveform)}
        for name, place in self.places.items():
            relay, (_, deadline, delay) = place.relay(faults), place.timing
            if name == "waveform":
                places[name] = make_waveform(relay, deadline, delay)
            else:
                places[name] = make_place(name, relay, deadline // hop, delay // hop, frames, hop / RATE)
        return UserStages(**places, faults=faults)

    def raise_interrupt(self) -> None:
        """Raise what a Python stage had to hold back while the step ran."""
        for stage in self.loaded:
            if stage.interrupt:
                error, stage.interrupt[:] = stage.interrupt[0], []
                raise error
