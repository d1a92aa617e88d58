"""From a config to the state that the step runs on."""

from collections.abc import Mapping
from operator import attrgetter

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import make_controls
from hearproc.dsp.frames import make_frames
from hearproc.dsp.guided.beamformer import START_WEIGHT as GUIDED_START_WEIGHT
from hearproc.dsp.guided.beamformer import Guide, make_guide
from hearproc.dsp.machine.state import absent, count
from hearproc.dsp.paper.beamformer import START_WEIGHT, make_beamformer
from hearproc.dsp.path.compressor import make_compressor
from hearproc.dsp.path.inputs import make_inputs
from hearproc.dsp.path.output import make_output
from hearproc.dsp.path.resample import make_resamplers
from hearproc.dsp.path.stand_ins import make_stand_ins
from hearproc.dsp.path.stft import make_stft
from hearproc.dsp.path.user_stages import make_user_stages
from hearproc.dsp.step import CALIBRATED, GUIDED, OFF, Chain
from hearproc.engine.acoustics import acoustics_of
from hearproc.engine.stage_loader import LoadedStage
from hearproc.engine.weights import read_weights
from hearproc.settings.config import Config
from hearproc.settings.rules import prescribe

_MODES = {"guided": GUIDED, "calibrated": CALIBRATED, "non-adaptive": CALIBRATED, "off": OFF}


def configured_controls(config: Config) -> dict[Control, float]:
    """What each control starts from."""
    return {each: attrgetter(each.row.setting)(config) if each.row.setting else each.row.rest for each in Control}


def bin_frequencies(config: Config) -> np.ndarray:
    return np.fft.rfftfreq(config.stft.frame_samples, 1 / RATE)


def guide_of(config: Config, weights: Mapping[str, np.ndarray]) -> Guide:
    frequencies, postfilter = bin_frequencies(config), config.postfilter
    acoustics = acoustics_of(config, frequencies)
    return make_guide(
        acoustics, weights, frequencies, config.stft.hop_samples, postfilter.floor_db * postfilter.enabled
    )


def assemble(config: Config, sample_rate: int, stages: list[LoadedStage]) -> tuple[Chain, int]:
    """A chain that has heard nothing yet, and its delay in samples at `sample_rate`."""
    frame, hop = config.stft.frame_samples, config.stft.hop_samples
    bins, channels = frame // 2 + 1, config.microphones.channels
    fitting, levels = config.fitting, config.levels
    inward, outward, delay = make_resamplers(sample_rate, 2 * hop)
    settings, waits = config.beamformer, config.microphones.delay_samples(sample_rate)
    start_weight = GUIDED_START_WEIGHT if settings.mode == "guided" else START_WEIGHT
    chain = Chain(
        mode=_MODES[settings.mode],
        clock=count(),
        controls=make_controls(hop / RATE, configured_controls(config)),
        inputs=make_inputs([channel - 1 for channel in channels], config.microphones.gains(), waits),
        inward=inward,
        stft=make_stft(frame, hop),
        stand_ins=make_stand_ins(len(channels), across=settings.mode == "guided"),
        frames=make_frames(bins, len(channels), settings.filter_length, settings.tap_spacing_samples // hop),
        beamformer=make_beamformer(
            bins, len(channels), settings.filter_length, settings.prediction_delay, start_weight
        ),
        guide=guide_of(config, read_weights()) if settings.mode == "guided" else absent(Guide),
        user_stages=make_user_stages(bins, [(stage.function.address, stage.state.ctypes.data) for stage in stages]),
        compressor=make_compressor(
            frame,
            hop,
            *prescribe(fitting),
            full_scale_db_spl=levels.input_db_spl,
            attack_s=fitting.attack_s,
            release_s=fitting.release_s,
            linked=fitting.link_ears,
        ),
        outward=outward,
        output=make_output(
            sample_rate,
            calibration_db=levels.input_db_spl - levels.output_db_spl,
            volume_db=config.output.volume_db,
            ceiling_dbfs=min(config.output.ceiling_dbfs, levels.max_output_db_spl - levels.output_db_spl),
        ),
    )
    return chain, delay + min(waits[:2])
