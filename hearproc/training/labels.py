"""What the network should make of a lesson, at one ear."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from hearproc.dsp import RATE
from hearproc.dsp.guided.attention import STEP_DEG
from hearproc.dsp.guided.bands import EDGES_HZ, band_matrices
from hearproc.dsp.guided.candidates import DEREVERBERATED, UNPROCESSED
from hearproc.dsp.guided.sizes import DIRECTIONS, SCENES, STEP_SAMPLES
from hearproc.dsp.path.stft import Grid, windows
from hearproc.evaluation.simulation.motion import YAW_RATE
from hearproc.numeric import wrapped_deg
from hearproc.training.recorder import Array, Recording
from hearproc.training.remotes import Link
from hearproc.training.scenes import Lesson

SOUNDS = "talker", "warning", "surroundings", "mix"  # the surroundings are all the rest but wind
SHARES = "talker", "warning", "wind"
_AUDIBLE = 0.002  # in amplitude squared, where a talker has 1
_FIRST_WORD_S = 0.5
_REVERBERATION_STEPS, _WORD_STEPS, _EVENT_STEPS = 12, 25, 37
_EARNED, LONGEST_HOLD_S = 7.0, 9.2  # seconds of hold for a second of speech, and the most


class Labels(NamedTuple):
    """Each has a row for each step."""

    sounds: Array  # (SOUNDS, STEP_SAMPLES), a hop late like the sum of the frames
    shares: Array  # (decisions in a step, SHARES, BANDS): the talker's of z, and the others' of the microphone
    direction: Array  # (DIRECTIONS,); 0 between turns
    scenes: Array  # (SCENES,)
    own: Array  # 1 while the wearer speaks
    first_word: Array  # 1 at the start of a partner's turn
    decided: Array  # 0 while nobody can tell whether a voice is wanted
    unrelated: Array  # as in Lesson
    link: Link | None


def _lately(active: np.ndarray, steps: int) -> np.ndarray:
    return maximum_filter1d(active.astype(np.float32), steps, origin=(steps - 1) // 2, mode="constant")


def label(lesson: Lesson, recording: Recording, grid: Grid, ear: int) -> Labels:
    steps, decisions = recording.heard.features.shape[:2]
    members = (band_matrices(grid.frequencies_hz)[0] > 0).astype(np.float32)
    deciding = recording.candidates[:, :: recording.candidates.shape[1] // decisions, ..., : len(members)]

    def candidate(k: int) -> np.ndarray:
        return deciding[:, :, k, 0] + 1j * deciding[:, :, k, 1]

    def split(part: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The powers of `part` and of the rest, (steps, decisions, BANDS), in the frames of the decisions."""
        frames = np.lib.stride_tricks.sliding_window_view(np.pad(part, (grid.frame - grid.hop, 0)), grid.frame)
        spectra = fft.rfft(frames[:: STEP_SAMPLES // decisions] * windows(*grid[:2])[0].astype(np.float32))
        spectra = spectra.reshape(whole.shape)
        return abs(spectra) ** 2 @ members, abs(whole - spectra) ** 2 @ members + 1e-9

    talker, mix = lesson.reference[:, ear], lesson.mix[:, ear]
    parts = {name: sound[:, ear] for name, sound in lesson.parts.items() if name in SCENES}
    powers = {name: split(sound, candidate(UNPROCESSED)) for name, sound in parts.items()}
    powers["talker"] = split(talker, candidate(DEREVERBERATED))
    shares = np.zeros((steps, decisions, len(SHARES), members.shape[1]), np.float16)
    scenes = np.zeros((steps, len(SCENES)), np.float32)
    scenes[:, SCENES.index("speech")] = _lately(talker.reshape(steps, -1).var(axis=1) > _AUDIBLE, _WORD_STEPS)
    for name, (own, rest) in powers.items():
        if name in SHARES:
            shares[:, :, SHARES.index(name)] = own / (own + rest)
        if name in SCENES:  # it counts while it is over a tenth of the sound, and through its short rests
            own, rest = (lfilter([1], [1, -0.8], x[:, 0] @ np.minimum(EDGES_HZ[1:] / 300, 1) ** 2) for x in (own, rest))
            scenes[:, SCENES.index(name)] = _lately(own > 0.1 * rest, _EVENT_STEPS)

    warning = parts.get("warning", 0 * mix)
    sounds = np.stack([talker, warning, mix - talker - warning - parts.get("wind", 0), mix])
    sounds = np.pad(sounds, ((0, 0), (grid.hop, 0)))[:, : len(mix)].reshape(len(SOUNDS), steps, -1).swapaxes(0, 1)
    time_s = np.arange(steps) * STEP_SAMPLES / RATE
    since_s, at = time_s[:, None] - np.array(lesson.turns_s), (time_s * YAW_RATE).astype(int)
    apart_deg = wrapped_deg(lesson.bearing_deg[at, None] - STEP_DEG * np.arange(DIRECTIONS))
    return Labels(
        sounds=sounds.astype(np.float32),
        shares=shares,
        direction=np.nan_to_num(np.maximum(1 - abs(apart_deg) / STEP_DEG, 0)).astype(np.float32),
        scenes=scenes,
        own=_lately(lesson.own[at], _REVERBERATION_STEPS),
        first_word=((since_s >= 0) & (since_s < _FIRST_WORD_S)).any(axis=1).astype(np.float32),
        decided=(time_s >= lesson.undecided_s).astype(np.float32),
        unrelated=np.full(steps, lesson.unrelated, np.float32),
        link=lesson.link,
    )


def holds_s(labels: Labels, before_s: float) -> np.ndarray:
    """For how long the conversation is still taken to go on, at each step.

    Each word earns some hold. So a sentence bridges a long pause, and a single word a short one.
    """
    speaking = np.maximum(labels.scenes[:, SCENES.index("speech")], 1 - labels.decided)
    result = np.zeros(len(speaking), np.float32)
    for step, change_s in enumerate(((_EARNED * speaking - 1) * STEP_SAMPLES / RATE).tolist()):
        result[step] = before_s = min(max(before_s + change_s, 0), LONGEST_HOLD_S)
    return result
