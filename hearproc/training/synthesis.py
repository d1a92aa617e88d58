"""Sounds of which the recordings have few or none: warnings, knocks, birds, machines, wind and instruments."""

from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from hearproc.dsp import RATE

Random = np.random.Generator


def unit(sound: np.ndarray) -> np.ndarray:
    return (sound / (sound.std() + 1e-12)).astype(np.float32)


def log_uniform(low: float, high: float, random: Random) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def drift(length: int, time_s: float, random: Random) -> np.ndarray:
    """Smooth noise of unit spread, which changes in about `time_s`."""
    step = max(round(time_s * RATE / 4), 1)
    coarse = gaussian_filter1d(random.standard_normal(length // step + 40), 4) * 3.77
    return np.interp(np.arange(length) / step + 16, np.arange(len(coarse)), coarse).astype(np.float32)


def smoothed(x: np.ndarray, time_s: float) -> np.ndarray:
    keep = np.exp(-1 / (time_s * RATE))
    return lfilter([1 - keep], [1, -keep], x - x[0]) + x[0]


def harmonic(pitch_hz: np.ndarray, random: Random, slopes: tuple[float, float] = (0.5, 2.5)) -> np.ndarray:
    """A tone of random timbre that follows `pitch_hz`."""
    orders = np.arange(1, max(min(int(7800 / pitch_hz.max()), 40), 1) + 1)
    strengths = random.uniform(0.1, 1, len(orders)) / orders ** random.uniform(*slopes)
    strengths[1::2] *= random.choice([1, 1, 0.1])
    cycle = np.sin(np.outer(np.arange(4096) * (2 * np.pi / 4096), orders) + random.uniform(0, 7, len(orders)))
    return unit(cycle @ strengths)[(np.cumsum(pitch_hz) * (4096 / RATE)).astype(np.int64) % 4096]


def siren(length: int, random: Random) -> np.ndarray:
    """A wail, a yelp, two tones in turn, or a rotor that winds slowly up and down."""
    kind = random.integers(4)
    period_s = log_uniform(*[(2, 7), (0.1, 0.6), (0.6, 2.6), (6, 16)][kind], random)
    phase, rise = (np.arange(length) / RATE / period_s + random.random()) % 1, random.uniform(0.25, 0.9)
    sweep = (phase < 0.5) * 1.0 if kind == 2 else np.interp(phase, [0, rise, 1], [0, 1, 0]) ** random.uniform(0.5, 1.2)
    ratio = random.uniform(1.15, 1.55) if kind == 2 else random.uniform(1.5, 2.7)
    pitch_hz = random.uniform(350, 850) * ratio ** (sweep + 0.03 * drift(length, 1, random))
    sound = harmonic(pitch_hz, random, (0.3, 3))
    if random.random() < 0.3:
        sound = sound + random.uniform(0.3, 1) * harmonic(pitch_hz * random.uniform(1.01, 1.3), random)
    return sound * np.exp(random.uniform(0, 0.5) * drift(length, 0.15, random))


def _pulses(length: int, period_s: float, duty: float, random: Random) -> np.ndarray:
    """On and off, at times in groups with a rest between."""
    beats, group = np.arange(length) / RATE / period_s, random.integers(2, 6)
    on = (beats % 1 < duty) & (beats % (group + random.choice([0, 1, 2, 4]) * (period_s < 0.5)) < group)
    return smoothed(on * 1.0, log_uniform(0.001, 0.02, random))


def _beeper(length: int, random: Random) -> np.ndarray:
    """A smoke alarm, an alarm clock, a reversing lorry."""
    pitch_hz = random.uniform(2700, 4300) if random.random() < 0.5 else log_uniform(450, 2700, random)
    period_s, time_s = log_uniform(0.1, 1.2, random), np.arange(length) / RATE
    chirp = 1 + random.choice([0, 0, 0.25]) * (time_s / period_s % 1)
    return harmonic(pitch_hz * chirp, random, (0.5, 3)) * _pulses(length, period_s, random.uniform(0.4, 0.9), random)


def _horn(length: int, random: Random) -> np.ndarray:
    pitch_hz = log_uniform(180, 560, random) * (1 + random.uniform(0, 0.008) * drift(length, 0.05, random))
    ratios = [1, random.uniform(1.15, 1.3), random.uniform(1.4, 1.6)][: random.choice([1, 2, 2, 3])]
    sound = np.sum([harmonic(pitch_hz * ratio, random, (-0.1, 1.2)) for ratio in ratios], axis=0)
    return sound * _pulses(length, log_uniform(0.25, 4, random), random.uniform(0.5, 0.95), random)


def _struck(lowest_hz: float, decay_s: float, random: Random) -> np.ndarray:
    """One stroke on a thing with a few modes, and the noise of the stroke itself."""
    time_s = np.arange(round(min(6 * decay_s, 3) * RATE) + 200, dtype=np.float32) / RATE
    modes_hz = lowest_hz * np.cumprod([1, *random.uniform(1.1, 1.9, 6)])
    sound = random.uniform(0, 3) * random.standard_normal(len(time_s)) * np.exp(-time_s / random.uniform(0.001, 0.012))
    for mode_hz in modes_hz[modes_hz < 7500].tolist():
        fading = np.exp(-time_s / (decay_s * random.uniform(0.3, 1)))
        sound += random.uniform(0.1, 1) * np.sin(2 * np.pi * mode_hz * time_s) * fading
    return sound


def scattered(stroke: Callable[[], np.ndarray], times_s: np.ndarray, length: int) -> np.ndarray:
    result = np.zeros(length, np.float32)
    for start in (times_s[times_s * RATE < length - 1] * RATE).astype(int):
        piece = stroke()[: length - start]
        result[start : start + len(piece)] += piece
    return result


def _bell(length: int, random: Random) -> np.ndarray:
    """One that tolls, or one that a hammer rattles, as on an old clock or telephone."""
    rattled = random.random() < 0.6
    stroke = _struck(log_uniform(*((900, 3500) if rattled else (250, 2500)), random), random.uniform(0.3, 1.5), random)
    period_s = log_uniform(*((0.035, 0.1) if rattled else (0.3, 1.5)), random)
    times_s = np.cumsum(period_s * random.uniform(0.9, 1.1, int(length / RATE / period_s) + 1))
    return scattered(lambda: stroke * random.uniform(0.5, 1), times_s - times_s[0], length)


def warning(length: int, random: Random) -> np.ndarray:
    return unit((siren, _beeper, _horn, _bell)[random.choice(4, p=[0.38, 0.26, 0.21, 0.15])](length, random))


def knock(random: Random) -> np.ndarray:
    """A plate, a key, a step or a clap."""
    if random.random() < 0.5:
        return _struck(log_uniform(150, 4000, random), log_uniform(0.004, 0.08, random), random)
    time_s, pole = np.arange(4000) / RATE, random.uniform(-0.6, 0.97)
    burst = random.standard_normal(len(time_s)) * np.exp(-time_s / log_uniform(0.002, 0.04, random))
    return lfilter([1], [1, -pole], burst)


def birdsong(length: int, random: Random) -> np.ndarray:
    """A few kinds of call, in bursts."""
    middle_hz, calls = log_uniform(700, 5500, random), []
    for _ in range(3):
        size = round(log_uniform(0.03, 0.5, random) * RATE)
        bends = random.uniform(0.05, 0.3) * drift(size, log_uniform(0.004, 0.15, random), random)
        pitch_hz = np.minimum(middle_hz * np.exp(bends + random.normal(0, 0.3) * np.linspace(-1, 1, size)), 7500)
        calls.append(harmonic(pitch_hz, random, (1, 4)) * np.hanning(size) ** random.uniform(0.3, 1))
    gaps_s = np.where(random.random(300) < 0.25, random.uniform(0.3, 2.5, 300), log_uniform(0.06, 0.5, random))
    return unit(scattered(lambda: calls[random.integers(3)] * random.uniform(0.3, 1), np.cumsum(gaps_s), length))


def machine(length: int, random: Random) -> np.ndarray:
    """Bands of noise, each steady, or beating or surging at a pace that may be a syllable's."""
    result, octaves = np.zeros(length, np.float32), np.log2(np.maximum(fft.rfftfreq(length, 1 / RATE), 1))
    for _ in range(random.integers(1, 4)):
        apart = abs(octaves - np.log2(log_uniform(120, 5000, random))) / log_uniform(0.15, 2.5, random)
        shape = 1 / (1 + apart ** random.choice([2, 4, 16]))
        band = unit(fft.irfft(fft.rfft(random.standard_normal(length, np.float32)) * shape.astype(np.float32), length))
        pace_s = log_uniform(0.04, 1.5, random)
        beat = np.sin(np.arange(length, dtype=np.float32) * (2 * np.pi / RATE / pace_s)) * 1.4
        swell = beat if random.random() < 0.4 else drift(length, pace_s / 2, random)
        result += random.uniform(0.3, 1) * unit(band * np.exp(random.choice([0, 0.3, 0.6, 1]) * swell))
    return unit(result)


def turbulence(length: int, microphones: int, random: Random) -> np.ndarray:
    """(microphones, length) of steady wind noise. Only its lowest part is shared within a device."""
    frequencies_hz, corner_hz = fft.rfftfreq(length, 1 / RATE), log_uniform(70, 700, random)
    spectra = fft.rfft(random.standard_normal((microphones + 2, length), np.float32))
    shared = np.exp(-frequencies_hz / log_uniform(5, 150, random)).astype(np.float32)
    spectra = spectra[2:] * np.sqrt(1 - shared**2) + spectra[np.arange(microphones) % 2] * shared
    shape = (1 + (frequencies_hz / corner_hz) ** 4) ** (-random.uniform(1.1, 3) / 4)
    return fft.irfft(spectra * shape.astype(np.float32), length)


def gusty(steady: np.ndarray, random: Random) -> np.ndarray:
    """(microphones, samples): it swells at each device, flutters at each microphone, and one side is sheltered."""
    length, pace_s = steady.shape[1], log_uniform(0.15, 1, random)
    common, swell_db = random.uniform(0, 7) * drift(length, pace_s, random), random.uniform(1, 7)
    sides = [common + swell_db * drift(length, pace_s, random) + random.normal(0, 5) for _ in range(2)]
    flutter_db, flutter_s = random.uniform(0.5, 4), log_uniform(0.01, 0.06, random)
    gains_db = [
        sides[m % 2] + flutter_db * drift(length, flutter_s, random) + random.normal(0, 1.5) for m in range(len(steady))
    ]
    return steady * np.exp(np.array(gains_db, np.float32) * np.float32(np.log(10) / 20))


def melody(length: int, beat: int, random: Random) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, its note in semitones, and the time since that began."""
    starts = np.cumsum([0, *beat * random.choice([1, 1, 1, 2, 2, 3, 4, 6], length // beat + 1)])
    degrees = abs((np.cumsum(random.integers(-2, 3, len(starts))) + random.integers(16)) % 16 - 8)
    which = np.searchsorted(starts, np.arange(length), side="right") - 1
    scale = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14])
    return scale[degrees.astype(int)][which], (np.arange(length) - starts[which]) / RATE


def instruments(length: int, random: Random) -> np.ndarray:
    """A few parts of struck or held notes, perhaps with drums."""
    result, beat = np.zeros(length, np.float32), round(RATE * random.uniform(0.11, 0.45))
    key_hz = random.uniform(55, 110)
    for _ in range(random.integers(1, 5)):
        semitones, age_s = melody(length, beat, random)
        vibrato = random.choice([0, 0, 0.25]) * np.sin(np.arange(length) * (2 * np.pi * random.uniform(4, 7) / RATE))
        pitch_hz = key_hz * 2 ** (random.integers(4) + (semitones + vibrato) / 12)
        envelope = np.exp(-age_s / random.choice([0.15, 0.5, 10])) * np.minimum(age_s / random.choice([0.005, 0.06]), 1)
        result += random.uniform(0.4, 1) * smoothed(envelope, 0.003) * harmonic(pitch_hz, random)
    for _ in range(random.choice(4, p=[0.5, 0.1, 0.2, 0.2])):
        stroke, beats = knock(random), np.flatnonzero(np.resize(random.random(8) < 0.4, length // beat))
        result += random.uniform(0.2, 0.7) * unit(scattered(stroke.copy, beats * beat / RATE, length))
    return unit(result)
