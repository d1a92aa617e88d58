"""Closing an acoustic loop round the engine, to find how strong a feedback path it can bear."""

import bisect
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hearproc.engine.core import Engine
from hearproc.errors import HearprocError
from hearproc.evaluation.material import at_scoring_rate, read_finite
from hearproc.evaluation.metrics import both_ears, decibels, intelligibility
from hearproc.numeric import resampled

SETTLING_S, SHORTEST_S = 4, 6
MARGINS_DB = range(-60, 61, 2)
_WINDOW_S, _CALM_DB, _LEAST_STOI = 0.5, 3, 0.9
_LONGEST_PATH_S = 0.1


def read_path(path: Path, microphones: int, rate: int) -> np.ndarray:
    """(taps, microphones), each from its own side's earphone. A file for one device, or one microphone, serves all."""
    response, own_rate = read_finite(path)
    if response.shape[1] not in (1, microphones // 2, microphones):
        raise HearprocError(
            f"{path} has {response.shape[1]} channels, but a feedback path needs one for each of the {microphones} "
            "microphones, one for each of a single device's, or just one."
        )
    if len(response) > _LONGEST_PATH_S * own_rate or not response.any():
        raise HearprocError(f"{path} must be an impulse response of at most {_LONGEST_PATH_S:g} s, and not silent.")
    if own_rate != rate:  # padded, because the filter rings at both ends
        response = resampled(np.pad(response, ((10, 10), (0, 0))), own_rate, rate) * own_rate / rate
    return np.repeat(response, microphones // response.shape[1], axis=1)


def run_loop(engine: Engine, sound: np.ndarray, paths: Sequence[tuple[int, np.ndarray]], driver: int) -> np.ndarray:
    """The ears. `paths` has (from which sample, path) in order, and the driver's round trip is `driver` samples."""
    heard = np.pad(sound, ((0, 2 * driver + max(len(path) for _, path in paths)), (0, 0)))
    ears = np.zeros((len(sound), 2))
    for start in range(0, len(sound), driver):
        end, path = min(start + driver, len(sound)), [each for since, each in paths if since <= start][-1]
        ears[start:end] = engine.run(heard[start:end].clip(-1, 1))
        for m, channel in enumerate(engine.config.inputs()[: path.shape[1]]):
            heard[start + driver : end + driver + len(path) - 1, channel - 1] += np.convolve(
                ears[start:end, m % 2], path[:, m]
            )
    return ears


def disturbed_s(ears: np.ndarray, with_no_loop: np.ndarray, rate: int) -> float:
    """For how long the level is over 3 dB from what it should be."""
    starts = np.arange(0, len(ears) - rate * _WINDOW_S + 1, rate * _WINDOW_S).astype(int)
    powers = (np.add.reduceat(np.square(x, dtype=float).sum(axis=1), starts) + 1e-12 for x in (ears, with_no_loop))
    return float(_WINDOW_S * np.sum(abs(decibels(*powers)) > _CALM_DB))


def is_stable(ears: np.ndarray, with_no_loop: np.ndarray, rate: int) -> bool:
    ears, with_no_loop = ears[SETTLING_S * rate :], with_no_loop[SETTLING_S * rate :]
    if disturbed_s(ears, with_no_loop, rate):
        return False
    return both_ears(intelligibility, at_scoring_rate(with_no_loop, rate), at_scoring_rate(ears, rate)) >= _LEAST_STOI


def margin_db(engine: Engine, sound: np.ndarray, path: np.ndarray, driver: int) -> int | None:
    """By how much the path could be stronger, found by bisection. None if it lies outside MARGINS_DB."""
    engine.reset()
    with_no_loop = engine.run(sound)

    def fails(gain_db: int) -> bool:
        engine.reset()
        ears = run_loop(engine, sound, [(0, path * 10 ** (gain_db / 20))], driver)
        return not is_stable(ears, with_no_loop, engine.sample_rate)

    index = bisect.bisect_left(MARGINS_DB, True, key=fails)
    return MARGINS_DB[index - 1] if 0 < index < len(MARGINS_DB) else None
