"""Bringing a stored state up to today's format, one version at a time.

An array or a control that is merely new needs nothing here: a file that lacks it loads, and it starts fresh. A step is
for a changed name, shape or meaning. It may not use today's state classes, which will move on without it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hearproc.numeric import wrapped_deg


class Snapshot(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def _from_1(state: Snapshot) -> None:
    """The compressor's levels were in the header, and the guided mode had a mixture model and one look."""
    old = state.arrays
    if "compressor_levels_db" in state.header:
        old["compressor_levels_db"] = np.array(state.header.pop("compressor_levels_db"), np.float64)
    if "loudness" in old:
        for place, name in enumerate(("peak", "usual_log", "heard"), 1):
            old[f"loudness_{name}"] = old["loudness"][place : place + 1]
    look_deg = old.get("look_deg", np.zeros(1))
    # A look ahead was also what it did with no hint, which is now to hear whoever is in front.
    old["attention"] = np.array([2 if old.get("following", np.zeros(1))[0] else int(look_deg[0] != 0)], np.int64)
    apart_deg = abs(wrapped_deg(15 * np.arange(24) - look_deg))
    old["talker_deg"], old["direction_posterior"] = look_deg, np.maximum(1 - apart_deg / 15, 0)
    if "speech_covariance" in old and "class_counts" in old:
        near = apart_deg < 23
        old["speech_covariances"] = old["speech_covariance"][:, None] * near[:, None, None]
        old["speech_frames"] = old["class_counts"][:, :1] * near * np.float32(0.3)
    if "noise_covariance" in old:
        old["recent_noise_covariance"] = old["noise_covariance"] * np.float32(0.1)


def _from_2(state: Snapshot) -> None:
    """Rings of samples had a column for each channel, and now have eight."""
    for name in state.arrays.keys() & {"input_ring", "output_ring", "analysis_ring", "synthesis_ring", "delay_ring"}:
        state.arrays[name] = np.pad(state.arrays[name], ((0, 0), (0, 8 - state.arrays[name].shape[1])))


def _from_3(state: Snapshot) -> None:
    """Another network had the memories and seven candidates, and it was always focused on a talker in front."""
    old = state.arrays
    for name in "network_band_memory", "network_memory", "direction_tallies":
        old.pop(name, None)
    if "guided_filters" in old:
        old["guided_filters"] = old["guided_filters"][:, [-1, 0]]
    if "candidate_weights" in old:
        weights = old["candidate_weights"]
        spatial = weights[:, :4].sum(axis=1, keepdims=True).clip(max=2)
        old["candidate_weights"] = old["decision_weights"] = np.hstack([spatial, 0 * spatial, weights[:, 4:]])
    old.update(focus=np.ones(1), focus_hold_s=np.full(1, 5.0))
    old["surroundings_shares"] = np.zeros((48, 1), np.float32)


def _from_4(state: Snapshot) -> None:
    """There were fewer features and more masks, and the surroundings had a share beside the candidates' weights."""
    old = state.arrays
    if "decision_features" in old:
        old["decision_features"] = np.pad(old["decision_features"], ((0, 0), (0, 1), (0, 0)))
    if "decision_masks" in old:
        old["decision_masks"] = old["decision_masks"][:, :2]
    shares = old.pop("surroundings_shares", np.float32(0))
    for name in old.keys() & {"candidate_weights", "decision_weights"}:
        old[name] = (1 - shares) * old[name] + shares * np.array([0, 0, 0, 0, 1], np.float32)


# Each changes a state in place, to the next version.
_STEPS: tuple[Callable[[Snapshot], None], ...] = (_from_1, _from_2, _from_3, _from_4)
VERSION = len(_STEPS) + 1


def migrated(state: Snapshot) -> Snapshot:
    if state.header["version"] not in range(1, VERSION + 1):
        raise ValueError(f"it claims format {state.header['version']!r}")
    result = Snapshot(state.header | {"version": VERSION}, dict(state.arrays))
    for step in _STEPS[state.header["version"] - 1 :]:
        step(result)
    return result
