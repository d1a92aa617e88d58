"""All that follows from a config and a sample rate, worked out once. The assembly only hands it down."""

from collections.abc import Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.head import Acoustics
from hearproc.dsp.path.stft import MOST_ZONES, Grid
from hearproc.engine.acoustics import acoustics_of
from hearproc.engine.stages import PLACES, delay_of
from hearproc.engine.weights import weights_of
from hearproc.settings.config import Config

_STEERED_MODES = "guided", "classic", "fixed", "cardioid"


class Resolved(NamedTuple):
    config: Config
    sample_rate: int
    grid: Grid
    frequencies_hz: np.ndarray  # of the bins under 8 kHz
    columns: list[int]  # of the inputs, from 0: the head's microphones, and then any remote one
    gains: list[float]  # for each of those
    waits: list[int]  # the same, in samples at `sample_rate`
    filtered: int  # the paper's M
    remote_use: str | None
    stages_delay: int  # of the user's stages, in samples at 16 kHz
    before_remote: int  # the part of that before the remote microphone is mixed in
    after_analysis: int  # and the part after the filter bank
    acoustics: Acoustics  # empty in the modes that need no head
    weights: Mapping[str, np.ndarray]  # empty unless guided
    controls: dict[Control, float]  # what each starts from


def bin_frequencies(config: Config) -> np.ndarray:
    return np.fft.rfftfreq(config.stft.frame_samples, 1 / RATE)


def grid_of(config: Config, sample_rate: int) -> Grid:
    full_band = config.stft.full_band and all(stage.place != "waveform" for stage in config.stages)
    zones = min(-(-sample_rate // RATE), MOST_ZONES) if full_band else 1
    return Grid(config.stft.frame_samples, config.stft.hop_samples, zones)


def configured_controls(config: Config) -> dict[Control, float]:
    return {each: attrgetter(each.row.setting)(config) if each.row.setting else each.row.rest for each in Control}


def resolve(config: Config, sample_rate: int) -> Resolved:
    frequencies_hz, remote_use, remotes = bin_frequencies(config), config.remote_use(), bool(config.remote.channel)
    steered = config.beamformer.mode in _STEERED_MODES
    return Resolved(
        config=config,
        sample_rate=sample_rate,
        grid=grid_of(config, sample_rate),
        frequencies_hz=frequencies_hz,
        columns=[channel - 1 for channel in config.inputs()],
        gains=config.microphones.gains() + [1] * remotes,
        waits=config.microphones.delay_samples(sample_rate) + [0] * remotes,
        filtered=config.filtered_microphones(),
        remote_use=remote_use,
        stages_delay=delay_of(config),
        before_remote=delay_of(
            config, ("microphones", "mask", "beamformer") if remote_use == "plain" else ("microphones",)
        ),
        after_analysis=delay_of(config, PLACES[1:]),
        acoustics=acoustics_of(config, frequencies_hz) if steered else Acoustics(np.zeros(0), np.zeros(0)),
        weights=weights_of(config),
        controls=configured_controls(config),
    )
