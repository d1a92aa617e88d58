"""From a config to the state that the step runs on."""

from collections.abc import Mapping
from operator import attrgetter

import numpy as np

from hearproc.dsp import RATE, modes
from hearproc.dsp.chain import CALIBRATED, FIXED, GUIDED, Chain
from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import make_controls
from hearproc.dsp.feedback.adaptation import Adaptation, make_adaptation
from hearproc.dsp.feedback.canceller import Canceller, make_canceller
from hearproc.dsp.feedback.howl import make_howl_guard
from hearproc.dsp.feedback.shares import adapt_canceller
from hearproc.dsp.feedback.shift import make_shift
from hearproc.dsp.frames import Frames, make_frames
from hearproc.dsp.guided.beamformer import START_WEIGHT as GUIDED_START_WEIGHT
from hearproc.dsp.guided.beamformer import Guide, Pace, make_guide
from hearproc.dsp.guided.remote_path import SPAN
from hearproc.dsp.machine.compiler import part
from hearproc.dsp.machine.state import absent, count
from hearproc.dsp.paper.beamformer import START_WEIGHT, Beamformer, make_beamformer
from hearproc.dsp.path.amplification import make_fitting
from hearproc.dsp.path.classic import Classic, make_classic
from hearproc.dsp.path.comparison import make_comparison
from hearproc.dsp.path.fixed import Fixed, make_fixed
from hearproc.dsp.path.gauge import make_gauge
from hearproc.dsp.path.inputs import make_inputs
from hearproc.dsp.path.output import make_output
from hearproc.dsp.path.plain_remote import make_plain_remote
from hearproc.dsp.path.resample import make_resamplers
from hearproc.dsp.path.stand_ins import make_stand_ins
from hearproc.dsp.path.stft import MOST_ZONES, Grid, make_stft
from hearproc.dsp.path.upper_band import make_upper_band
from hearproc.engine.acoustics import acoustics_of
from hearproc.engine.fixed_beams import backward_cardioids, cardioids, superdirective
from hearproc.engine.plans import Pinned
from hearproc.engine.stages import PLACES, StageSet, delay_of
from hearproc.settings.config import Config

_ADAPTIVE_MODES = {"guided": GUIDED, "calibrated": CALIBRATED, "non-adaptive": CALIBRATED}
_FIXED_PART, _CALIBRATED_PART = (modes.fixed, "the fixed beams"), (modes.calibrated, "the paper's beamformer")
_PARTS = {
    "guided": (modes.guided, "the guided beamformer"),
    "calibrated": _CALIBRATED_PART,
    "non-adaptive": _CALIBRATED_PART,
    "classic": (modes.classic, "the classic aid"),
}
_FIXED_DESIGNS = {"fixed": superdirective, "cardioid": cardioids, "classic": cardioids}


def configured_controls(config: Config) -> dict[Control, float]:
    """What each control starts from."""
    return {each: attrgetter(each.row.setting)(config) if each.row.setting else each.row.rest for each in Control}


def bin_frequencies(config: Config) -> np.ndarray:
    return np.fft.rfftfreq(config.stft.frame_samples, 1 / RATE)


def grid_of(config: Config, sample_rate: int) -> Grid:
    full_band = config.stft.full_band and all(stage.place != "waveform" for stage in config.stages)
    zones = min(-(-sample_rate // RATE), MOST_ZONES) if full_band else 1
    return Grid(config.stft.frame_samples, config.stft.hop_samples, zones)


def guide_of(config: Config, weights: Mapping[str, np.ndarray]) -> Guide:
    frequencies, postfilter, hop = bin_frequencies(config), config.postfilter, config.stft.hop_samples
    return make_guide(
        acoustics_of(config, frequencies),
        weights,
        frequencies,
        hop,
        config.beamformer.tap_spacing_samples // hop,
        Pace(max(config.beamformer.decision_samples // hop, 1), config.beamformer.update_every),
        inferring=config.network.enabled,
        postfilter=postfilter.enabled,
        keep_directions=postfilter.keep_directions,
        keep_surroundings=config.beamformer.suppress == "for-speech",
        remote=config.remote_use() == "guided",
    )


def compiled_mode(config: Config) -> tuple[int, int]:
    """The addresses of the mode's own parts of the step, `enhance` and `prepare`; 0 for one that it lacks."""
    mode = config.beamformer.mode
    prepare = part(modes.prepare, "the guided beamformer's filters").address if mode == "guided" else 0
    return part(*_PARTS.get(mode, _FIXED_PART)).address, prepare


def with_fixed_filters(chain: Chain, fixed: Fixed) -> Chain:
    """It applies those, and learns nothing."""
    return chain._replace(mode=FIXED, enhance=part(*_FIXED_PART).address, prepare=0, fixed=fixed)


def _fixed_of(config: Config) -> Fixed:
    design = _FIXED_DESIGNS.get(config.beamformer.mode)
    return make_fixed(design(acoustics_of(config, bin_frequencies(config)))) if design else absent(Fixed)


def _classic_of(config: Config) -> Classic:
    if config.beamformer.mode != "classic":
        return absent(Classic)
    acoustics = acoustics_of(config, bin_frequencies(config))
    return make_classic(cardioids(acoustics), backward_cardioids(acoustics), bin_frequencies(config))


def _beamformer_of(config: Config) -> Beamformer:
    settings, bins = config.beamformer, len(bin_frequencies(config))
    if settings.mode not in _ADAPTIVE_MODES:
        return absent(Beamformer)
    start_weight = GUIDED_START_WEIGHT if settings.mode == "guided" else START_WEIGHT
    return make_beamformer(
        bins, config.filtered_microphones(), settings.filter_length, settings.prediction_delay, start_weight
    )


def _frames_of(config: Config, grid: Grid) -> Frames:
    settings, microphones = config.beamformer, config.filtered_microphones()
    taps = settings.filter_length if settings.mode in _ADAPTIVE_MODES else 0
    remote_slots = max(SPAN // grid.hop, 1) if len(config.inputs()) > microphones else 0
    before_remote = ("microphones", "mask", "beamformer") if config.remote_use() == "plain" else ("microphones",)
    stride, remote_wait = settings.tap_spacing_samples // grid.hop, delay_of(config, before_remote) // grid.hop
    return make_frames(len(bin_frequencies(config)), grid.zones, microphones, taps, stride, remote_slots, remote_wait)


def assemble(
    config: Config, sample_rate: int, weights: Mapping[str, np.ndarray], stages: StageSet, fitted: Pinned
) -> tuple[Chain, int]:
    """A chain that has heard nothing yet, and its delay in samples at `sample_rate`."""
    grid, frequencies, channels = grid_of(config, sample_rate), bin_frequencies(config), config.microphones.channels
    settings, waits = config.beamformer, config.microphones.delay_samples(sample_rate)
    inner_delay = grid.zones * (2 * grid.hop + delay_of(config))
    inward, outward, delay = make_resamplers(sample_rate, grid.zones * RATE, inner_delay)
    mode, inputs = _ADAPTIVE_MODES.get(settings.mode, FIXED), [channel - 1 for channel in config.inputs()]
    remotes, frames = len(inputs) - len(channels), _frames_of(config, grid)
    cancelling, (enhance, prepare) = config.feedback.enabled, compiled_mode(config)
    canceller = make_canceller(sample_rate, len(inputs)) if cancelling else absent(Canceller)
    chain = Chain(
        mode=mode,
        enhance=enhance,
        prepare=prepare,
        clock=count(),
        controls=make_controls(grid.hop / RATE, configured_controls(config)),
        inputs=make_inputs(inputs, config.microphones.gains() + [1] * remotes, waits + [0] * remotes, sample_rate),
        canceller=canceller,
        adapt=part(adapt_canceller, "the feedback canceller").address if cancelling else 0,
        adaptation=make_adaptation(sample_rate, len(canceller.taps)) if cancelling else absent(Adaptation),
        howl=make_howl_guard(),
        shift=make_shift(frequencies, grid.hop / RATE),
        inward=inward,
        stft=make_stft(grid, len(inputs)),
        stand_ins=make_stand_ins(len(channels), across=mode == GUIDED),
        frames=frames,
        fixed=_fixed_of(config),
        classic=_classic_of(config),
        beamformer=_beamformer_of(config),
        guide=guide_of(config, weights) if mode == GUIDED else absent(Guide),
        plain_remote=make_plain_remote(config.remote_use() == "plain"),
        stages=stages.fresh(grid, frames),
        upper_band=make_upper_band(frequencies),
        comparison=make_comparison(grid),
        gauge=make_gauge(grid, delay_of(config, PLACES[1:]) // grid.hop),
        fitting=make_fitting(grid, fitted.plan, fitted.address),
        outward=outward,
        output=make_output(sample_rate, fitted.plan.calibration_db, config.output.volume_db, fitted.plan.ceiling),
    )
    return chain, delay + min(waits[:2])
