"""Random heads: spheres, made irregular enough that a real head is one more of their kind, or the user's own."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import make_head
from hearproc.engine.acoustics import acoustics_of
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.motion import BEARINGS_DEG
from hearproc.evaluation.simulation.room import ELEVATIONS_DEG, FREQUENCIES_HZ, Ears, sphere_ears
from hearproc.settings.presets import load_config
from hearproc.settings.sofa import SofaFile
from hearproc.training.synthesis import log_uniform

_HZ = FREQUENCIES_HZ[:, None, None, None].astype(np.float32)
_BEARINGS = np.radians(BEARINGS_DEG, dtype=np.float32)[:, None]
_LEVEL = np.cos(np.radians(ELEVATIONS_DEG, dtype=np.float32))[:, None, None]  # 1 in the plane of the ears


def random_head(files: tuple[Path, ...], random: np.random.Generator, most: int) -> tuple[dict[str, Any], Ears]:
    """A config's `microphones`, and the head that they describe only roughly. It has at `most` so many.

    It is one of any SOFA `files`.
    """
    if not (files := tuple(path for path in files if len(measured_ears(path).coherence[0]) <= most)):
        return _random_sphere(random, most)
    path = files[random.integers(len(files))]
    ears = measured_ears(path)
    sofa = {"sofa": str(path.resolve())} if random.random() < 0.5 else {}
    return _channels(len(ears.coherence[0])) | sofa, _roughened(ears, ears.responses, random.uniform(0, 0.4), random)


@cache
def measured_ears(path: Path) -> Ears:
    """The direct sound in the file's horizontal ring, which stands for every elevation."""
    count = SofaFile(path, ()).receiver_count
    if count not in (2, 4, 6, 8):
        raise HearprocError(f"{path} has {count} receivers, but a head needs 2, 4, 6 or 8: left, right, left, right.")
    config = load_config("default", {"microphones": _channels(count) | {"sofa": str(path.resolve())}})
    steering, coherence = acoustics_of(config, FREQUENCIES_HZ)
    levels = np.sqrt((abs(steering) ** 2).mean(axis=(1, 2), keepdims=True))
    ring = (steering / np.maximum(levels, 0.1 * np.median(levels))).astype(np.complex64)
    return Ears(np.repeat(ring[:, None], len(ELEVATIONS_DEG), axis=1), coherence)


def _channels(count: int) -> dict[str, Any]:
    return {"channels": list(range(1, count + 1))}


def _random_sphere(random: np.random.Generator, most: int) -> tuple[dict[str, Any], Ears]:
    """Most have the presets' own geometry."""
    count = min(int(random.choice([2, 4, 6, 8], p=[0.1, 0.8, 0.06, 0.04])), most)
    other = {
        "head_radius_m": random.uniform(0.07, 0.1),
        "front_azimuth_deg": random.uniform(50, 110),
        "spacing_m": log_uniform(0.007, 0.04, random),
    }
    usual = {"head_radius_m": 0.0875, "front_azimuth_deg": 95, "spacing_m": 0.018}
    geometry = other if random.random() < 0.2 else usual
    head = make_head(
        count,
        geometry["head_radius_m"] * random.uniform(0.88, 1.12),
        geometry["front_azimuth_deg"] + random.normal(0, 6),
        geometry["spacing_m"] * random.uniform(0.65, 1.2),
    )
    sides = np.arange(count) % 2
    sphere = sphere_ears(head._replace(azimuths_deg=head.azimuths_deg + random.normal(0, 2.5, 2)[sides]))
    responses = sphere.responses * abs(sphere.responses) ** random.uniform(0, 0.6)
    if random.random() < 0.7:
        responses *= _body(random)[..., sides]
    return _channels(count) | geometry, _roughened(sphere, responses, random.uniform(0.15, 1.3), random)


def _round_the_head(mean: float, spread: float, random: np.random.Generator) -> np.ndarray:
    """(elevations, bearings, 2): a value that changes slowly with the direction, nearly mirrored at the two ears."""
    amounts, phases = random.normal(0, spread, 2), random.uniform(0, 2 * np.pi, (2, 1)) + random.normal(0, 0.2, (2, 2))
    waves = sum(amounts[k] * np.cos((k + 1) * _BEARINGS * [1, -1] + phases[k]) for k in range(2))
    return (mean + _LEVEL * waves).astype(np.float32)


def _body(random: np.random.Generator) -> np.ndarray:
    """What a sphere lacks, at each ear: an oval's delays, a shoulder's echo, and the outer ear's shade and notch."""
    oval = np.exp(-2j * np.pi * _HZ * _round_the_head(0, 25e-6, random))
    echo_s = _round_the_head(random.uniform(0.4e-3, 1e-3), 0.15e-3, random) + 0.6e-3 * (1 - _LEVEL)
    shoulder = 1 + random.uniform(0, 0.35) / (1 + (_HZ / 3000) ** 2) * np.exp(-2j * np.pi * _HZ * echo_s)
    shade = np.exp(_round_the_head(0, 0.25, random) * _HZ**2 / (_HZ**2 + 3500**2))
    apart = 1j * (_HZ / _round_the_head(random.uniform(5000, 8500), 500, random) - 1) * random.uniform(5, 15)
    return oval * shoulder * shade * (random.uniform(0.2, 1) + apart) / (1 + apart)


def _roughened(ideal: Ears, responses: np.ndarray, roughness: float, random: np.random.Generator) -> Ears:
    """The outer ear and the torso change a device's microphones alike, and its case changes each a little."""
    shape, growth = responses.shape, _HZ / 4000
    ripples = 0.45 * (0.02 + growth) ** 0.6 * _ripples((*shape[:3], 2), random)[..., np.arange(shape[3]) % 2]
    ripples += 0.17 * growth * _ripples(shape, random)
    responses = (responses * np.exp(roughness * ripples)).astype(np.complex64)
    return Ears(responses, ideal.coherence * _likeness(responses, ideal.responses))


def _ripples(shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    """Complex, and smooth over frequency and bearing. Each part has unit spread."""
    coarse = random.standard_normal((2, shape[0] // 8 + 1, *shape[1:]), np.float32)
    widths = 0, random.uniform(2, 7), 0.5, random.uniform(3, 8), 0
    smooth = gaussian_filter(coarse, widths, mode=["constant", "reflect", "reflect", "wrap", "constant"])
    index, share = np.divmod(np.arange(shape[0]), 8)
    share = (share / 8).astype(np.float32)[:, None, None, None]
    fine = smooth[:, index] * (1 - share) + smooth[:, np.minimum(index + 1, smooth.shape[1] - 1)] * share
    return (fine[0] + 1j * fine[1]) / smooth.std()


def _likeness(responses: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """(frequencies, microphones, microphones): how much of their coherence the irregularities leave."""
    errors = (responses / ideal).reshape(len(ideal), -1, ideal.shape[-1])
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    return errors.mT @ errors.conj()


def mismatched(sound: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(microphones, frequencies) of gains: each microphone's own sensitivity, delay and bass roll-off."""
    frequencies_hz, count = np.fft.rfftfreq(len(sound), 1 / RATE), sound.shape[1]
    spread_db = random.choice([0.2, 0.7, 2], p=[0.45, 0.4, 0.15])
    corners_hz = random.uniform(20, 100) * np.exp(random.normal(0, 0.08 * spread_db, (count, 1)))
    delays = np.exp(-2j * np.pi * frequencies_hz * random.normal(0, 3e-6 * spread_db, (count, 1)))
    gains = 10 ** (random.normal(0, spread_db, (count, 1)) / 20) * delays
    return gains * frequencies_hz / (frequencies_hz - 1j * corners_hz)
