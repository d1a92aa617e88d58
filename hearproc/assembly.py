"""From a config to the state that the step runs on."""

import numpy as np

from hearproc.config import Config
from hearproc.dsp import RATE
from hearproc.dsp.beamformer import CALIBRATED, GUIDED, OFF, Beamformer
from hearproc.dsp.calibration import make_calibration
from hearproc.dsp.compressor import make_compressor
from hearproc.dsp.controls import Control, make_controls
from hearproc.dsp.frames import make_frames
from hearproc.dsp.head import Head, make_head
from hearproc.dsp.health import make_health
from hearproc.dsp.inputs import make_inputs
from hearproc.dsp.lcmp import make_lcmp
from hearproc.dsp.localiser import make_localiser
from hearproc.dsp.loudness import make_loudness
from hearproc.dsp.machine.arrays import group_count
from hearproc.dsp.mixture import make_mixture
from hearproc.dsp.model import make_model
from hearproc.dsp.output import make_output
from hearproc.dsp.postfilter import make_postfilter
from hearproc.dsp.resample import make_resamplers
from hearproc.dsp.restraint import make_restraint
from hearproc.dsp.step import Chain
from hearproc.dsp.stft import make_stft
from hearproc.dsp.target import make_target
from hearproc.dsp.tuning import Tuning
from hearproc.dsp.user_stages import make_user_stages
from hearproc.dsp.wpe import make_wpe
from hearproc.fitting.rules import prescribe
from hearproc.stage_loader import LoadedStage

_STEERING = {"guided": GUIDED, "calibrated": CALIBRATED, "non-adaptive": CALIBRATED, "off": OFF}
_PAPER_PRIOR_FRAMES = 10.0  # the paper does not say how its covariance starts

# The controls that start from a setting.
CONTROL_KEYS = {
    Control.VOLUME_DB: "output.volume_db",
    Control.TIME_CONSTANT_S: "beamformer.time_constant_s",
    Control.P: "beamformer.p",
    Control.INTERFERER_GAIN_DB: "beamformer.interferer_gain_db",
}


def configured_controls(config: Config) -> dict[Control, float]:
    sections = config.model_dump()
    return {control: sections[key.split(".")[0]][key.split(".")[1]] for control, key in CONTROL_KEYS.items()}


def bin_frequencies(config: Config) -> np.ndarray:
    return np.fft.rfftfreq(config.stft.frame_samples, 1 / RATE)


def head_of(config: Config) -> Head:
    geometry = config.microphones
    return make_head(len(geometry.channels), geometry.head_radius_m, geometry.front_azimuth_deg, geometry.spacing_m)


def assemble(config: Config, sample_rate: int, stages: list[LoadedStage]) -> tuple[Chain, int]:
    """A chain that has heard nothing yet, and its delay in samples at `sample_rate`."""
    frame, hop = config.stft.frame_samples, config.stft.hop_samples
    bins, channels = frame // 2 + 1, config.microphones.channels
    fitting, levels = config.fitting, config.levels
    inward, outward, delay = make_resamplers(sample_rate, 2 * hop)
    stride = config.beamformer.tap_spacing_samples // hop
    chain = Chain(
        clock=np.zeros(1, np.int64),
        controls=make_controls(hop / RATE, configured_controls(config)),
        inputs=make_inputs([channel - 1 for channel in channels], config.microphones.trims_db or [0] * len(channels)),
        inward=inward,
        stft=make_stft(frame, hop),
        frames=make_frames(bins, len(channels), config.beamformer.filter_length, stride),
        beamformer=make_beamformer(config, Tuning()),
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
    return chain, delay


def make_beamformer(config: Config, tuning: Tuning) -> Beamformer:
    settings, frequencies, microphones = config.beamformer, bin_frequencies(config), len(config.microphones.channels)
    bins, hop_s, postfilter = len(frequencies), config.stft.hop_samples / RATE, config.postfilter
    prior_frames = tuning.filter_prior if settings.mode == "guided" else _PAPER_PRIOR_FRAMES
    return Beamformer(
        steering=_STEERING[settings.mode],
        follower=False,
        wpe=make_wpe(bins, microphones, settings.filter_length, settings.prediction_delay, prior_frames),
        calibration=make_calibration(bins, microphones),
        lcmp=make_lcmp(bins, microphones),
        health=make_health(bins),
        model=make_model(head_of(config), frequencies),
        mixture=make_mixture(frequencies, microphones, hop_s, tuning),
        localiser=make_localiser(frequencies, microphones, tuning),
        target=make_target(bins, microphones, tuning),
        postfilter=make_postfilter(bins, microphones, hop_s, postfilter.floor_db if postfilter.enabled else 0, tuning),
        loudness=make_loudness(),
        restraint=make_restraint(tuning),
        aimed_deg=np.full(group_count(bins), np.nan),
    )
