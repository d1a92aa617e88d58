"""The paper's non-adaptive wBLCMP: one filter for a whole sound, by iteratively reweighted least squares.

Arrays have the bins first. ȳ is ordered as in wpe.py, with the current frame last.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import NO_PERIOD, NOISE
from hearproc.dsp.paper.wpe import WEIGHT_FLOOR

# Each call gives the whole sound in batches: (the period of each frame, ȳ as (bins, N, frames)).
Batches = Callable[[], Iterable[tuple[np.ndarray, np.ndarray]]]

_LOADING = 1e-9


class FixedFilter(NamedTuple):
    wpe: np.ndarray  # (bins, N, M): z = wpeᴴ ȳ
    lcmp: np.ndarray  # (bins, M, 2): the ears are lcmpᴴ z
    rtfs: np.ndarray  # (bins, M, J), the target's first


def fit_filter(
    batches: Batches, shape: tuple[int, int, int], p: float, interferer_gain: float, iterations: int
) -> FixedFilter:
    """`shape` is (bins, N, M). The first weights come from the front microphones."""
    bins, size, microphones = shape
    plain = _period_covariances(batches, bins, size)
    filters = np.broadcast_to(np.eye(size)[:, size - microphones :][:, :2], (bins, size, 2))
    for _ in range(iterations):
        weighted = np.zeros((bins, size, size), np.complex128)
        for _, stacked in batches():
            power = (abs(filters.conj().mT @ stacked) ** 2).sum(axis=1, keepdims=True)
            floor = WEIGHT_FLOOR * (abs(stacked) ** 2).mean(axis=1, keepdims=True) + 1e-30
            weighted += (stacked * np.maximum(power, floor) ** (p / 2 - 1)) @ stacked.conj().mT
        columns = np.linalg.inv(_loaded(weighted))[:, :, -microphones:]
        inverse = columns[:, -microphones:]  # of the weighted covariance of z
        wpe = columns @ np.linalg.inv(inverse)
        rtfs = _rtfs({period: wpe.conj().mT @ covariance @ wpe for period, covariance in plain.items()})
        responses = np.array([1] + [interferer_gain] * (rtfs.shape[2] - 1))[:, None] * rtfs[:, :2].conj().mT
        lcmp = inverse @ rtfs @ np.linalg.solve(_loaded(rtfs.conj().mT @ inverse @ rtfs), responses)
        filters = wpe @ lcmp
    return FixedFilter(wpe, lcmp, rtfs)


def _period_covariances(batches: Batches, bins: int, size: int) -> dict[int, np.ndarray]:
    """The unweighted mean of ȳȳᴴ in each marked period, and in all other frames, which count as the target's."""
    sums, counts = {NO_PERIOD: np.zeros((bins, size, size), np.complex128)}, {NO_PERIOD: 0}
    for periods, stacked in batches():
        for period in np.unique(periods).tolist():
            chosen = stacked[:, :, periods == period]
            sums[period] = sums.get(period, 0) + chosen @ chosen.conj().mT
            counts[period] = counts.get(period, 0) + chosen.shape[2]
    return {period: sums[period] / max(counts[period], 1) for period in sums}


def _rtfs(covariances: dict[int, np.ndarray]) -> np.ndarray:
    """With the same whitening as the adaptive version."""
    noise = covariances.get(NOISE, np.zeros_like(covariances[NO_PERIOD]))
    interferers = [covariances[period] for period in sorted(covariances) if period > NOISE]
    target = _whitened_principal(covariances[NO_PERIOD], np.sum(interferers or [noise], axis=0))
    return np.stack([target, *(_whitened_principal(each, noise) for each in interferers)], axis=2)


def _whitened_principal(covariance: np.ndarray, others: np.ndarray) -> np.ndarray:
    factor = np.linalg.cholesky(_loaded(others))
    whitener = np.linalg.inv(factor)
    vector = (factor @ np.linalg.eigh(whitener @ covariance @ whitener.conj().mT)[1][:, :, -1:])[:, :, 0]
    return vector / np.linalg.norm(vector, axis=1, keepdims=True)


def _loaded(matrices: np.ndarray) -> np.ndarray:
    level = np.trace(matrices, axis1=1, axis2=2).real / matrices.shape[1]
    return matrices + (_LOADING * level + 1e-30)[:, None, None] * np.eye(matrices.shape[1])
