"""Dry speech: from files, or random English sentences spoken by eSpeak NG."""

import json
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.stft import MOST_ZONES
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation import espeak_process
from hearproc.files.sound import Source, read_sound
from hearproc.numeric import resampled

_VOICES = {"male": ("m1", "m2", "m3", "m4", "m6", "m7"), "female": ("f1", "f2", "f3", "f4")}
_SENTENCE = (
    "Yesterday|This morning|After lunch|Last winter|On Sunday|Before the storm|At seven|Once again",
    "the baker|my sister|our neighbour|a young doctor|the old captain|your teacher|the gardener|his cousin",
    "bought|painted|carried|found|counted|borrowed|dropped|photographed",
    "three|nine|twelve|some|forty|eight|several|five",
    "yellow|heavy|wooden|cheap|shiny|broken|enormous|purple",
    "chairs|bicycles|lanterns|boxes|spoons|jackets|mirrors|baskets",
    "near the bridge|in the kitchen|for a friend|behind the school|at the market|without asking|by the sea|in a hurry",
)
_ESPEAK_RATE = 22050


def read_at_rate(path: Path, rate: int = RATE) -> np.ndarray:
    samples, own_rate = read_sound(path)
    if not np.isfinite(samples).all() or not samples.any():
        raise HearprocError(f"{path} is silent, or holds NaN or infinity.")
    return resampled(samples, own_rate, rate)


def rate_for(paths: Iterable[Path]) -> int:
    """The lowest of the processor's own rates that holds the bandwidth of all these files."""
    highest = max((Source([path]).sample_rate for path in set(paths)), default=RATE)
    return RATE * min(-(-highest // RATE), MOST_ZONES)


def recorded(paths: Sequence[Path], length: int, rate: int) -> np.ndarray:
    return np.resize(np.concatenate([read_at_rate(path, rate)[:, 0] for path in paths]), length)


def synthesised(voice: str, length: int, random: np.random.Generator, rate: int = RATE) -> np.ndarray:
    sentences = (" ".join(random.choice(words.split("|")) for words in _SENTENCE) for _ in range(length // rate + 1))
    request = {
        "text": "".join(f'{sentence}. <break time="{random.integers(20, 300)}ms"/>' for sentence in sentences),
        "voice": f"en-us+{random.choice(_VOICES[voice])}",
        "words_a_minute": int(random.integers(145, 185)),
        "pitch": int(random.integers(35, 65)),
        "seed": int(random.integers(2**31)),
        "samples": -(-length * _ESPEAK_RATE // rate),
    }
    return _speak(request, rate, length)[:length]


def spoken(word: str, rate: int = RATE) -> np.ndarray:
    """Slowly, and always in one voice."""
    request = {"text": f"{word}.", "voice": "en-us", "words_a_minute": 140, "pitch": 50, "seed": 0}
    return _speak(request | {"samples": 2 * _ESPEAK_RATE}, rate, 1)


def _speak(request: Mapping[str, object], rate: int, shortest: int) -> np.ndarray:
    command = [sys.executable, "-P", espeak_process.__file__]
    result = subprocess.run(command, input=json.dumps(request).encode(), capture_output=True, check=False)
    samples = resampled(np.frombuffer(result.stdout, np.int16) / 32768, _ESPEAK_RATE, rate)
    if result.returncode or len(samples) < shortest:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise HearprocError(f"The speech synthesiser failed ({cause}). Give sound files in its place.")
    return samples
