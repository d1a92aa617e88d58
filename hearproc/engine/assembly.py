"""From a resolved config to the state that the step runs on."""

from hearproc.dsp import RATE, modes
from hearproc.dsp.chain import CALIBRATED, FIXED, GUIDED, Chain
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
from hearproc.dsp.path.stft import make_stft
from hearproc.dsp.path.upper_band import make_upper_band
from hearproc.engine.fixed_beams import backward_cardioids, cardioids, superdirective
from hearproc.engine.plans import Pinned
from hearproc.engine.resolution import Resolved
from hearproc.engine.stages import StageSet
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


def guide_of(resolved: Resolved) -> Guide:
    config, hop = resolved.config, resolved.grid.hop
    return make_guide(
        resolved.acoustics,
        resolved.weights,
        resolved.frequencies_hz,
        hop,
        config.beamformer.tap_spacing_samples // hop,
        Pace(max(config.beamformer.decision_samples // hop, 1), config.beamformer.update_every),
        inferring=config.network.enabled,
        postfilter=config.postfilter.enabled,
        keep_directions=config.postfilter.keep_directions,
        keep_surroundings=config.beamformer.suppress == "for-speech",
        remote=resolved.remote_use == "guided",
    )


def compiled_mode(config: Config) -> tuple[int, int]:
    """The addresses of the mode's own parts of the step, `enhance` and `prepare`; 0 for one that it lacks."""
    mode = config.beamformer.mode
    prepare = part(modes.prepare, "the guided beamformer's filters").address if mode == "guided" else 0
    return part(*_PARTS.get(mode, _FIXED_PART)).address, prepare


def with_fixed_filters(chain: Chain, fixed: Fixed) -> Chain:
    """It applies those, and learns nothing."""
    return chain._replace(mode=FIXED, enhance=part(*_FIXED_PART).address, prepare=0, fixed=fixed)


def _fixed_of(resolved: Resolved) -> Fixed:
    design = _FIXED_DESIGNS.get(resolved.config.beamformer.mode)
    return make_fixed(design(resolved.acoustics)) if design else absent(Fixed)


def _classic_of(resolved: Resolved) -> Classic:
    if resolved.config.beamformer.mode != "classic":
        return absent(Classic)
    return make_classic(cardioids(resolved.acoustics), backward_cardioids(resolved.acoustics), resolved.frequencies_hz)


def _beamformer_of(resolved: Resolved) -> Beamformer:
    settings, bins = resolved.config.beamformer, len(resolved.frequencies_hz)
    if settings.mode not in _ADAPTIVE_MODES:
        return absent(Beamformer)
    start_weight = GUIDED_START_WEIGHT if settings.mode == "guided" else START_WEIGHT
    return make_beamformer(bins, resolved.filtered, settings.filter_length, settings.prediction_delay, start_weight)


def _frames_of(resolved: Resolved) -> Frames:
    settings, grid, bins = resolved.config.beamformer, resolved.grid, len(resolved.frequencies_hz)
    taps = settings.filter_length if settings.mode in _ADAPTIVE_MODES else 0
    remote_slots = max(SPAN // grid.hop, 1) if len(resolved.columns) > resolved.filtered else 0
    stride, remote_wait = settings.tap_spacing_samples // grid.hop, resolved.before_remote // grid.hop
    return make_frames(bins, grid.zones, resolved.filtered, taps, stride, remote_slots, remote_wait)


def assemble(resolved: Resolved, stages: StageSet, fitted: Pinned) -> tuple[Chain, int]:
    """A chain that has heard nothing yet, and its delay in samples at its sample rate."""
    config, sample_rate, grid, frequencies, inputs = resolved[:5]
    inner_delay = grid.zones * (2 * grid.hop + resolved.stages_delay)
    inward, outward, delay = make_resamplers(sample_rate, grid.zones * RATE, inner_delay)
    mode, frames = _ADAPTIVE_MODES.get(config.beamformer.mode, FIXED), _frames_of(resolved)
    cancelling, (enhance, prepare) = config.feedback.enabled, compiled_mode(config)
    canceller = make_canceller(sample_rate, len(inputs)) if cancelling else absent(Canceller)
    chain = Chain(
        mode=mode,
        enhance=enhance,
        prepare=prepare,
        clock=count(),
        controls=make_controls(grid.hop / RATE, resolved.controls),
        inputs=make_inputs(inputs, resolved.gains, resolved.waits, sample_rate),
        canceller=canceller,
        adapt=part(adapt_canceller, "the feedback canceller").address if cancelling else 0,
        adaptation=make_adaptation(sample_rate, len(canceller.taps)) if cancelling else absent(Adaptation),
        howl=make_howl_guard(),
        shift=make_shift(frequencies, grid.hop / RATE),
        inward=inward,
        stft=make_stft(grid, len(inputs), twin="waveform" in stages.places),
        stand_ins=make_stand_ins(len(config.microphones.channels), across=mode == GUIDED),
        frames=frames,
        fixed=_fixed_of(resolved),
        classic=_classic_of(resolved),
        beamformer=_beamformer_of(resolved),
        guide=guide_of(resolved) if mode == GUIDED else absent(Guide),
        plain_remote=make_plain_remote(resolved.remote_use == "plain"),
        stages=stages.fresh(grid, frames),
        upper_band=make_upper_band(frequencies),
        comparison=make_comparison(grid),
        gauge=make_gauge(grid, resolved.after_analysis // grid.hop),
        fitting=make_fitting(grid, fitted.plan, fitted.address),
        outward=outward,
        output=make_output(sample_rate, fitted.plan.calibration_db, config.output.volume_db, fitted.plan.ceiling),
    )
    return chain, delay + min(resolved.waits[:2])
