"""The frames that a stage gets, for a whole sound."""

import os
from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import complex_bins
from hearproc.engine.analysis import analyser_of, frames_through
from hearproc.errors import HearprocError
from hearproc.files.offline import check_source
from hearproc.files.sound import Source
from hearproc.settings.config import Config


def stft(sound: np.ndarray | str | os.PathLike[str], config: Config, sample_rate: int = RATE) -> np.ndarray:
    """(frames, microphones, bins) complex64: exactly the `microphones` that a stage of `config` gets, hop by hop.

    `sound` is a file, or (samples, channels) of floats at `sample_rate`. Of the config's stages, only those on the
    waveform run, since they come first.
    """
    if not isinstance(config, Config):
        raise HearprocError(f"stft needs a Config from hearproc.load_config, but got {config!r}.")
    if isinstance(sound, str | os.PathLike):
        check_source(source := Source([Path(sound)]), config)
        blocks, sample_rate = source.blocks(), source.sample_rate
    else:
        sound, channels = np.asarray(sound), max(config.inputs())
        if sound.ndim != 2 or not channels <= sound.shape[1] <= max(len(sound), channels) or sound.dtype.kind != "f":
            raise HearprocError(
                f"The sound is {sound.shape} of {sound.dtype}, but the config needs (samples, {channels}) of floats."
            )
        blocks = iter([sound])
    analyser = analyser_of(config, sample_rate, ("waveform",))
    frames = [
        complex_bins(analyser.chain.frames.microphones, analyser.bins).T for _ in frames_through(analyser, blocks)
    ]
    return np.array(frames, np.complex64).reshape(-1, config.filtered_microphones(), analyser.bins)
