"""The paper's non-adaptive wBLCMP: one filter for a whole sound, found in passes over it and run by the same step."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.controls import NOISE, Control
from hearproc.dsp.machine.arrays import complex_bins, to_lanes
from hearproc.engine import Engine
from hearproc.errors import HearprocError
from hearproc.presets import revise
from hearproc.schedule import Marks, periods

Blocks = Callable[[], Iterable[np.ndarray]]  # gives the sound from its start, each time it is called

_BATCH_VALUES = 2**20
_LOADING = 1e-9


def fit_whole_sound(engine: Engine, blocks: Blocks, marks: Marks) -> None:
    """Give `engine` the filter that is best for the whole sound, and freeze it."""
    settings, microphones = engine.config.beamformer, len(engine.config.microphones.channels)
    if not periods(marks):
        raise HearprocError("The non-adaptive beamformer needs marks, such as --noise 0:1 --interferer 1:2.")
    plain = _period_covariances(engine, blocks, marks)
    size = plain[0].shape[1]
    filters = np.broadcast_to(np.eye(size)[:, size - microphones :][:, :2], (engine.bins, size, 2))
    for _ in range(settings.iterations):
        weighted = np.zeros_like(plain[0])
        for _, stacked in _stacked_frames(engine, blocks):
            power = (abs(filters.conj().mT @ stacked) ** 2).sum(axis=1, keepdims=True)
            floor = 1e-6 * (abs(stacked) ** 2).mean(axis=1, keepdims=True) + 1e-30
            weighted += (stacked * np.maximum(power, floor) ** (settings.p / 2 - 1)) @ stacked.conj().mT
        columns = np.linalg.inv(_loaded(weighted))[:, :, -microphones:]
        inverse = columns[:, -microphones:]  # of the weighted covariance of z
        wpe = columns @ np.linalg.inv(inverse)
        rtfs = _rtfs({period: wpe.conj().mT @ covariance @ wpe for period, covariance in plain.items()})
        gains = np.array([1] + [10 ** (settings.interferer_gain_db / 20)] * (rtfs.shape[2] - 1))
        responses = gains[:, None] * rtfs[:, :2].conj().mT
        lcmp = inverse @ rtfs @ np.linalg.solve(_loaded(rtfs.conj().mT @ inverse @ rtfs), responses)
        filters = wpe @ lcmp
    _install(engine, wpe, lcmp, rtfs)


def _stacked_frames(engine: Engine, blocks: Blocks) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (each frame's end in seconds, ȳ as (bins, N, frames)), read out of a step that only analyses."""
    settings, hop = engine.config.beamformer, engine.config.stft.hop_samples
    analyser = Engine(revise(engine.config, {"beamformer.mode": "off", "stages": []}), engine.sample_rate)
    history, stride = analyser.chain.frames.history, analyser.chain.frames.stride
    lags = stride * np.array([*range(settings.prediction_delay, settings.filter_length), 0])
    upcoming, times, frames = stride, [], []
    for block in blocks():
        while len(block):
            due = -(-(upcoming * hop - 1) * engine.sample_rate // RATE) + 1  # the sample that completes the frame
            piece, block = np.split(block, [due - analyser.clock])
            analyser.run(piece)
            if analyser.clock == due:
                taps = history[:, (upcoming - lags) % history.shape[1]]
                frames.append(complex_bins(taps, engine.bins).reshape(engine.bins, -1))
                times.append(upcoming * hop / RATE)
                upcoming += stride
            if frames and len(frames) * frames[0].size > _BATCH_VALUES:
                yield np.array(times), np.stack(frames, axis=2, dtype=np.complex128)
                times, frames = [], []
    if frames:
        yield np.array(times), np.stack(frames, axis=2, dtype=np.complex128)


def _period_covariances(engine: Engine, blocks: Blocks, marks: Marks) -> dict[int, np.ndarray]:
    """The unweighted mean of ȳȳᴴ in each marked period, and under 0 in the rest, where the target talks."""
    size = len(engine.chain.beamformer.wpe.stacked)
    kinds = [0, *(kind for *_, kind in periods(marks))]
    sums = {kind: np.zeros((engine.bins, size, size), np.complex128) for kind in kinds}
    counts = dict.fromkeys(kinds, 0)
    for times, stacked in _stacked_frames(engine, blocks):
        labels = sum(kind * ((start < times) & (times <= end)) for start, end, kind in periods(marks))
        for kind in np.unique(labels):
            chosen = stacked[:, :, labels == kind]
            sums[kind] += chosen @ chosen.conj().mT
            counts[kind] += chosen.shape[2]
    return {kind: sums[kind] / max(counts[kind], 1) for kind in kinds}


def _rtfs(covariances: dict[int, np.ndarray]) -> np.ndarray:
    """(bins, M, J), the target's first, with the same whitening as the adaptive version."""
    noise = covariances.get(NOISE, np.zeros_like(covariances[0]))
    interferers = [covariances[kind] for kind in sorted(covariances) if kind > NOISE]
    target = _whitened_principal(covariances[0], np.sum(interferers or [noise], axis=0))
    return np.stack([target, *(_whitened_principal(each, noise) for each in interferers)], axis=2)


def _whitened_principal(covariance: np.ndarray, others: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(_loaded(others))
    whitener = np.linalg.inv(factor)
    vector = (factor @ np.linalg.eigh(whitener @ covariance @ whitener.conj().mT)[1][:, :, -1:])[:, :, 0]
    return vector / np.linalg.norm(vector, axis=1, keepdims=True)


def _loaded(matrices: np.ndarray) -> np.ndarray:
    level = np.trace(matrices, axis1=1, axis2=2).real / matrices.shape[1]
    return matrices + (_LOADING * level + 1e-30)[:, None, None] * np.eye(matrices.shape[1])


def _install(engine: Engine, wpe: np.ndarray, lcmp: np.ndarray, rtfs: np.ndarray) -> None:
    """With U₂₂ = I, the last M columns of U are the WPE filter itself."""
    beamformer, (bins, size, microphones) = engine.chain.beamformer, wpe.shape
    upper = np.zeros((bins, size, size), np.complex64)
    upper[:, : size - microphones, -microphones:] = wpe[:, : size - microphones]
    columns, rows = np.tril_indices(size, -1)
    beamformer.wpe.upper[...] = to_lanes(upper[:, rows, columns])
    beamformer.lcmp.filters[...] = to_lanes(lcmp.mT)
    beamformer.calibration.rtfs[:, : rtfs.shape[2]] = to_lanes(rtfs.mT)
    beamformer.calibration.sources[...] = rtfs.shape[2]
    engine.chain.controls.wanted[Control.FREEZE] = 1
