"""Running the non-adaptive mode: passes over a whole sound find its filter, and the same step then applies it."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.arrays import complex_bins, to_lanes
from hearproc.dsp.paper.non_adaptive import FixedFilter, fit_filter
from hearproc.engine.analysis import analyser_of, frames_through
from hearproc.engine.core import Engine
from hearproc.engine.schedule import Marks, periods
from hearproc.errors import HearprocError
from hearproc.settings.config import coefficient_count

Blocks = Callable[[], Iterable[np.ndarray]]  # gives the sound from its start, each time it is called

_BATCH_VALUES = 2**20


def fit_whole_sound(engine: Engine, blocks: Blocks, marks: Marks) -> None:
    """Give `engine` the filter that is best for the whole sound, and freeze it."""
    settings, microphones = engine.config.beamformer, engine.config.filtered_microphones()
    if not periods(marks):
        raise HearprocError(
            "The non-adaptive beamformer needs marks of calibration intervals, such as --noise 0:1 --interferer 1:2."
        )

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for times, stacked in _stacked_frames(engine, blocks):
            yield np.sum([kind * ((start < times) & (times <= end)) for start, end, kind in periods(marks)], 0), stacked

    shape, gain = (engine.bins, coefficient_count(engine.config), microphones), 10 ** (settings.interferer_gain_db / 20)
    _install(engine, fit_filter(batches, shape, settings.p, gain, settings.iterations))


def _stacked_frames(engine: Engine, blocks: Blocks) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (each frame's end in seconds, ȳ as (bins, N, frames))."""
    settings, hop = engine.config.beamformer, engine.config.stft.hop_samples
    analyser = analyser_of(engine.config, engine.sample_rate, ("waveform", "microphones"))
    history, stride = analyser.chain.frames.history, analyser.chain.frames.stride
    lags = stride * np.array([*range(settings.prediction_delay, settings.filter_length), 0])
    times, frames = [], []
    for number in frames_through(analyser, blocks(), stride):
        frames.append(
            complex_bins(history[:, (number - lags) % history.shape[1]], engine.bins).reshape(engine.bins, -1)
        )
        times.append(number * hop / RATE)
        if len(frames) * frames[0].size > _BATCH_VALUES:
            yield np.array(times), np.stack(frames, axis=2, dtype=np.complex128)
            times, frames = [], []
    if frames:
        yield np.array(times), np.stack(frames, axis=2, dtype=np.complex128)


def _install(engine: Engine, fixed: FixedFilter) -> None:
    """With U₂₂ = I, the last M columns of U are the WPE filter itself."""
    wpe, lcmp, rtfs = fixed
    beamformer, (bins, size, microphones) = engine.chain.beamformer, wpe.shape
    upper = np.zeros((bins, size, size), np.complex64)
    upper[:, : size - microphones, -microphones:] = wpe[:, : size - microphones]
    columns, rows = np.tril_indices(size, -1)
    beamformer.wpe.upper[...] = to_lanes(upper[:, rows, columns])
    beamformer.lcmp.filters[...] = to_lanes(lcmp.mT)
    beamformer.calibration.rtfs[:, : rtfs.shape[2]] = to_lanes(rtfs.mT)
    beamformer.calibration.sources[...] = rtfs.shape[2]
    engine.chain.controls.wanted[Control.FREEZE] = 1
