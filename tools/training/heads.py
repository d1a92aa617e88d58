"""Random heads. They are all spheres, made irregular enough that a real head is one more of their kind."""

from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import make_head
from hearproc.evaluation.simulation.room import FREQUENCIES_HZ, Ears, sphere_ears


def random_geometry(random: np.random.Generator) -> dict[str, Any]:
    """A config's `microphones`: mostly the presets' own."""
    count = int(random.choice([2, 4, 6, 8], p=[0.1, 0.78, 0.07, 0.05]))
    other = {
        "head_radius_m": random.uniform(0.07, 0.1),
        "front_azimuth_deg": random.uniform(70, 110),
        "spacing_m": random.uniform(0.007, 0.025),
    }
    usual = {"head_radius_m": 0.0875, "front_azimuth_deg": 95, "spacing_m": 0.018}
    return {"channels": list(range(1, count + 1))} | (other if random.random() < 0.2 else usual)


def random_ears(geometry: dict[str, Any], random: np.random.Generator) -> Ears:
    """A head that `geometry` describes only roughly."""
    count, roughness = len(geometry["channels"]), random.uniform(0.2, 1.4)
    head = make_head(
        count,
        geometry["head_radius_m"] * random.uniform(0.88, 1.12),
        geometry["front_azimuth_deg"] + random.normal(0, 6),
        geometry["spacing_m"] * random.uniform(0.65, 1.2),
    )
    sides = np.arange(count) % 2
    sphere = sphere_ears(head._replace(azimuths_deg=head.azimuths_deg + random.normal(0, 2.5, 2)[sides]))
    shape, growth = sphere.responses.shape, (FREQUENCIES_HZ / 4000)[:, None, None, None]
    # The outer ear and the torso change a device's microphones alike, and its case changes each a little.
    ripples = 0.45 * (0.02 + growth) ** 0.6 * _ripples((*shape[:3], 2), random)[..., sides]
    ripples += 0.17 * growth * _ripples(shape, random)
    shadow = abs(sphere.responses) ** random.uniform(0, 0.6)
    responses = (sphere.responses * shadow * np.exp(roughness * ripples)).astype(np.complex64)
    return Ears(responses, sphere.coherence * _likeness(responses, sphere.responses))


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
    """(microphones, frequencies) of gains: each microphone's own sensitivity and bass roll-off."""
    frequencies_hz, count = np.fft.rfftfreq(len(sound), 1 / RATE), sound.shape[1]
    spread_db = random.choice([0.2, 0.7, 2], p=[0.45, 0.4, 0.15])
    corners_hz = random.uniform(20, 100) * np.exp(random.normal(0, 0.08 * spread_db, (count, 1)))
    return 10 ** (random.normal(0, spread_db, (count, 1)) / 20) * frequencies_hz / (frequencies_hz - 1j * corners_hz)
