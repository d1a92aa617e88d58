"""Running a lesson through the real compiled step, and keeping what the network heard and could have chosen.

The features depend on the adaptive filters, which the network itself steers. So it is trained on recordings of its own
recent self, at the preset's own pace, and the features have one implementation: the product's.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hearproc.dsp import RATE
from hearproc.dsp.chain import chain_at
from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.candidates import CANDIDATES
from hearproc.dsp.guided.sizes import DIRECTIONS, FEATURES, SPANS, STEP_SAMPLES
from hearproc.dsp.machine.arrays import Floats2, Real1, Real2, Real3, address_of, real_zeros
from hearproc.dsp.machine.compiler import entry_point
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import LANES, imaginary, real
from hearproc.dsp.machine.state import pin, reader
from hearproc.engine.assembly import guide_of
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Marks
from hearproc.settings.config import Config

Array = Any  # NumPy's here, and JAX's in a batch
_LEVEL = 0.002  # of a lesson's talker, which leaves room for every knock


class Heard(NamedTuple):
    """What the network is given. Each has a row for each step."""

    features: Array  # (decisions in a step, BANDS, FEATURES)
    remote: Array  # (decisions in a step, BANDS, LANES), or None with no remote microphone
    timing: Array  # (LANES,), or None likewise; this and the next three are of the step's first decision
    pitch: Array  # (LANES,)
    prior: Array  # (DIRECTIONS,)
    evidence: Array  # (SPANS, DIRECTIONS)


class Recording(NamedTuple):
    heard: Heard
    candidates: np.ndarray  # (steps, hops in a step, CANDIDATES and any remote, real and imaginary, bins), at one ear
    output: np.ndarray  # (samples, 2), two hops late


class _Tap(NamedTuple):
    step: int
    chain: int
    hop: int
    ear: int
    scale: float
    mix: Floats2
    output: Floats2
    candidates: Real3
    features: Real3
    remote: Real2
    timing: Real1
    pitch: Real1
    prior: Real2
    evidence: Real3


_tap_at = reader(_Tap)


def _run(address: int) -> int:
    tap = _tap_at(address)
    guide = chain_at(tap.chain).guide
    for frame in range(len(tap.candidates)):
        start = frame * tap.hop
        source, destination = address_of(tap.mix[start]), address_of(tap.output[start])
        call_address(tap.step, (tap.chain, source, len(tap.mix[0]), destination, tap.hop))
        for k in range(CANDIDATES):
            for group in range(len(guide.candidates.ears)):
                value = guide.candidates.ears[group, k, tap.ear] * tap.scale
                tap.candidates[frame, 2 * k, group] = real(value)
                tap.candidates[frame, 2 * k + 1, group] = imaginary(value)
        for group in range(len(guide.remote.ears)):
            value = guide.remote.ears[group, tap.ear] * tap.scale
            tap.candidates[frame, 2 * CANDIDATES, group] = real(value)
            tap.candidates[frame, 2 * CANDIDATES + 1, group] = imaginary(value)
        for band in range(len(guide.remote.values)):
            tap.remote[frame // guide.pace.decisions, band] = guide.remote.values[band, 0]
        for band in range(BANDS):
            for k in range(FEATURES // LANES):
                tap.features[frame // guide.pace.decisions, band, k] = guide.features.values[band, k]
        if len(tap.timing):
            tap.timing[start // STEP_SAMPLES] = guide.remote.timing.likeness[0]
        if start % STEP_SAMPLES == 0:
            step = start // STEP_SAMPLES
            tap.pitch[step] = guide.texture.values[BANDS, 0]
            for k in range(DIRECTIONS // LANES):
                tap.prior[step, k] = guide.attention.prior[k]
                for span in range(SPANS):
                    tap.evidence[step, span, k] = guide.localiser.evidence[span, k]
    return 0


@cache
def _compiled_run() -> Any:
    return entry_point(_run, types.int64(types.int64), "the recorder")


def record(config: Config, weights: Mapping[str, np.ndarray], mix: np.ndarray, marks: Marks, ear: int) -> Recording:
    """`mix` is a whole number of steps, at unit level. `config` decides once in one or two hops, as the presets do."""
    engine, hop, steps = prepare(config, RATE, marks), config.stft.hop_samples, len(mix) // STEP_SAMPLES
    engine.adopt(engine.chain._replace(guide=guide_of(engine.resolved._replace(weights=weights))))
    decisions, remotes = len(mix) // hop // engine.chain.guide.pace.decisions, bool(config.remote.channel)
    tap = _Tap(
        step=engine.step.address,
        chain=engine.address,
        hop=hop,
        ear=ear,
        scale=1 / _LEVEL,
        mix=np.ascontiguousarray(mix * _LEVEL, np.float32),
        output=np.zeros((len(mix), 2), np.float32),
        candidates=real_zeros(len(mix) // hop, 2 * (CANDIDATES + remotes), len(engine.chain.frames.ears)),
        features=real_zeros(decisions, BANDS, FEATURES // LANES),
        remote=real_zeros(decisions * remotes, BANDS),
        timing=real_zeros(steps * remotes),
        pitch=real_zeros(steps),
        prior=real_zeros(steps, DIRECTIONS // LANES),
        evidence=real_zeros(steps, SPANS, DIRECTIONS // LANES),
    )
    words = pin(tap)
    _compiled_run().ctypes(words.ctypes.data)
    heard = Heard(
        features=tap.features.reshape(steps, -1, BANDS, FEATURES),
        remote=tap.remote.reshape(steps, -1, BANDS, LANES) if remotes else None,
        timing=tap.timing if remotes else None,
        pitch=tap.pitch,
        prior=tap.prior.reshape(steps, DIRECTIONS),
        evidence=tap.evidence.reshape(steps, SPANS, DIRECTIONS),
    )
    return Recording(
        heard, tap.candidates.reshape(steps, STEP_SAMPLES // hop, CANDIDATES + remotes, 2, -1), tap.output / _LEVEL
    )
