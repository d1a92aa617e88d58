"""The one compiled step that files, the API and the audio callback all run."""

from functools import cache
from typing import Any, NamedTuple

from numba import types

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls, follow_schedule, glide
from hearproc.dsp.frames import Frames, keep_unprocessed, remember
from hearproc.dsp.guided.beamformer import Guide
from hearproc.dsp.machine.arrays import samples_at
from hearproc.dsp.machine.compiler import entry_point, section
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, call_address, float_mode, set_float_mode
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.beamformer import Beamformer
from hearproc.dsp.paper.health import request_restart
from hearproc.dsp.path.classic import Classic
from hearproc.dsp.path.comparison import FITTED, Comparison, compare, note_loudness
from hearproc.dsp.path.feedback import NOT_FOUND, Canceller, cancel_feedback, note_played
from hearproc.dsp.path.feedback_adaptation import Adaptation
from hearproc.dsp.path.fitting import Fitting, fit_and_synthesise, lower_frequencies
from hearproc.dsp.path.fixed import Fixed, enhance_fixed
from hearproc.dsp.path.howl import HowlGuard
from hearproc.dsp.path.inputs import Inputs, clipped_lately, map_channels
from hearproc.dsp.path.output import Output, apply_volume, limit
from hearproc.dsp.path.resample import Resampler, outputs_due, push, resample
from hearproc.dsp.path.shift import Shift, shift_treble
from hearproc.dsp.path.stand_ins import StandIns, fall_back, replace_faulty
from hearproc.dsp.path.stft import Stft, analyse, exchange
from hearproc.dsp.path.upper_band import UpperBand, follow_lower_band
from hearproc.dsp.path.user_stages import UserStages, run_stages

FIXED, CALIBRATED, GUIDED, REPEATING = range(4)  # the last shares a guided chain's state, and only applies it
_SHARE_SAMPLES = 8  # at 16 kHz, between two shares of a frame's preparation


@stores(canceller="feedback", adaptation="feedback", howl="howl", inward="input", outward="output")
class Chain(NamedTuple):
    """What the mode does not use is `absent`."""

    mode: int
    enhance: int  # the address of enhance_calibrated, enhance_guided, repeat_guided or steer_classic
    prepare: int  # that of prepare_guided
    clock: Count  # host samples so far; every position in every ring follows from it
    controls: Controls
    inputs: Inputs
    canceller: Canceller
    adapt: int  # the address of adapt_canceller
    adaptation: Adaptation
    howl: HowlGuard
    shift: Shift
    inward: Resampler
    stft: Stft
    stand_ins: StandIns
    frames: Frames
    fixed: Fixed
    classic: Classic
    beamformer: Beamformer
    guide: Guide
    stages: UserStages
    upper_band: UpperBand
    comparison: Comparison
    fitting: Fitting
    outward: Resampler
    output: Output


chain_at = reader(Chain)


@section
def _adapt_canceller(chain: Chain, now: int) -> None:
    if chain.adapt and not now & (chain.canceller.share - 1):
        limited = chain.output.envelope / chain.output.ceiling
        call_address(chain.adapt, (chain.adaptation, chain.canceller, chain.howl, limited, now))


@section
def _prepare_frame(chain: Chain, hop: int, share: int) -> None:
    if chain.mode == GUIDED:
        shares = chain.stft.hop // _SHARE_SAMPLES - 1
        call_address(chain.prepare, (chain.guide, chain.beamformer, chain.frames, chain.controls, hop, share, shares))


@section
def _enhance(chain: Chain, hop: int) -> None:
    if chain.mode == CALIBRATED:
        call_address(chain.enhance, (chain.beamformer, chain.frames, chain.controls, hop))
    elif chain.mode == GUIDED:
        call_address(
            chain.enhance, (chain.guide, chain.beamformer, chain.frames, chain.controls, chain.stages.mask, hop)
        )
    elif chain.mode == REPEATING:
        call_address(chain.enhance, (chain.guide, chain.beamformer, chain.frames, hop))
    else:
        if len(chain.classic.gains):
            call_address(chain.enhance, (chain.classic, chain.fixed, chain.frames, chain.controls))
        enhance_fixed(chain.fixed, chain.frames)


@section
def _protect_learning(chain: Chain, rearranged: bool) -> None:
    """A howl or clipping teaches nothing true, and what was learnt of other microphones no longer holds."""
    guided = chain.mode == GUIDED
    if (clipped_lately(chain.inputs, chain.controls.hop_s) and guided) or chain.howl.echo_s:
        chain.controls.current[Control.FREEZE] = 1
    request_restart(chain.beamformer.health, rearranged and guided)


@section
def _process_frame(chain: Chain, end: int) -> None:
    frames, controls, hop = chain.frames, chain.controls, end // chain.stft.hop
    glide(controls)
    analyse(chain.stft, end, frames.whole_microphones)
    _protect_learning(chain, replace_faulty(chain.stand_ins, controls, frames))
    keep_unprocessed(frames)
    run_stages(chain.stages.microphones, frames.microphones, frames.microphones)
    remember(frames, hop)
    _enhance(chain, hop)
    run_stages(chain.stages.beamformer, frames.microphones, frames.ears)
    run_stages(chain.stages.ears, frames.microphones, frames.ears)
    fall_back(chain.stand_ins, frames.microphones, frames.ears, controls.current[Control.CAUTIOUS])
    follow_lower_band(chain.upper_band, frames)
    compare(chain.comparison, frames, controls)
    shift_treble(chain.shift, frames.ears, chain.adapt != 0 and chain.canceller.delay != NOT_FOUND)
    lower_frequencies(chain.fitting, frames, controls.hop_s)
    fit_and_synthesise(chain.fitting, controls, chain.output, chain.stft, end, frames.whole_ears)
    note_loudness(chain.comparison, FITTED, frames.ears, controls.hop_s)


def _step(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    chain = chain_at(chain_address)
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    callers_mode = float_mode()
    set_float_mode(callers_mode | FLUSH_DENORMALS)
    inner = outputs_due(chain.inward, chain.clock)
    index, phase = divmod(inner, chain.stft.zones)
    for n in range(count):
        now = chain.clock
        follow_schedule(chain.controls, now)
        _adapt_canceller(chain, now)
        push(chain.inward, now, cancel_feedback(chain.canceller, now, map_channels(chain.inputs, now, source[n])))
        while inner * chain.inward.ticks_out <= now * chain.inward.ticks_in:
            push(chain.outward, inner, exchange(chain.stft, index, phase, resample(chain.inward, inner)))
            inner, phase = inner + 1, phase + 1
            if phase == chain.stft.zones:
                index, phase = index + 1, 0
                if not index & (chain.stft.hop - 1):
                    _process_frame(chain, index)
                elif not index & (_SHARE_SAMPLES - 1):
                    _prepare_frame(chain, index // chain.stft.hop + 1, index % chain.stft.hop // _SHARE_SAMPLES - 1)
        ears = apply_volume(chain.output, chain.controls, chain.howl.reduction_db, resample(chain.outward, now))
        limit(chain.output, ears, destination[n])
        note_played(chain.canceller, now, destination[n])
        chain.clock = now + 1
    set_float_mode(callers_mode)
    return 0


@cache
def compiled_step() -> Any:
    """A C function of (pinned Chain, input, its channels, stereo output, frames), all as 64-bit integers."""
    return entry_point(_step, types.int64(*[types.int64] * 5), "the signal path")
