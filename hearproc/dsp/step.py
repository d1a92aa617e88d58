"""The one compiled step that files, the API and the audio callback all run."""

from functools import cache
from typing import Any

from numba import types

from hearproc.dsp.chain import GUIDED, Chain, chain_at
from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import follow_schedule, glide
from hearproc.dsp.feedback.canceller import NOT_FOUND, cancel_feedback, note_played
from hearproc.dsp.feedback.shift import shift_treble
from hearproc.dsp.frames import keep_unprocessed, remember, set_remote_apart
from hearproc.dsp.machine.arrays import samples_at
from hearproc.dsp.machine.compiler import entry_point, section
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, call_address, float_mode, set_float_mode
from hearproc.dsp.paper.health import request_restart
from hearproc.dsp.path.amplification import fit_and_synthesise, lower_frequencies
from hearproc.dsp.path.comparison import FITTED, compare, note_loudness
from hearproc.dsp.path.gauge import gauge_input, gauge_output
from hearproc.dsp.path.inputs import clipped_lately, map_channels
from hearproc.dsp.path.output import apply_volume, limit
from hearproc.dsp.path.plain_remote import mix_in_remote
from hearproc.dsp.path.resample import outputs_due, push, resample
from hearproc.dsp.path.stand_ins import fall_back, replace_again, replace_faulty
from hearproc.dsp.path.stft import analyse, exchange, twin_spectrum
from hearproc.dsp.path.upper_band import follow_lower_band
from hearproc.dsp.path.user_stages import run_stages
from hearproc.dsp.path.waveform import pass_waveform

_SHARE_SAMPLES = 8  # at 16 kHz, between two shares of a frame's preparation


@section
def _adapt_canceller(chain: Chain, now: int) -> None:
    if chain.adapt and not now & (chain.canceller.share - 1):
        limited = chain.output.envelope / chain.output.ceiling
        call_address(chain.adapt, (chain.adaptation, chain.canceller, chain.howl, limited, now))


@section
def _prepare_frame(chain: Chain, hop: int, share: int) -> None:
    if chain.prepare:
        call_address(chain.prepare, (chain, hop, share, chain.stft.hop // _SHARE_SAMPLES - 1))


@section
def _protect_learning(chain: Chain, rearranged: bool) -> None:
    """A howl or clipping teaches nothing true, and what was learnt of other microphones no longer holds."""
    guided = chain.mode == GUIDED
    if (clipped_lately(chain.inputs, chain.controls.hop_s) and guided) or chain.howl.echo_s:
        chain.controls.current[Control.FREEZE] = 1
    request_restart(chain.beamformer.health, rearranged and guided)


@section
def _analyse_waveform_stages(chain: Chain, end: int) -> None:
    if len(chain.stages.waveform.own):
        twin_spectrum(chain.stft, chain.frames.analysed)
        set_remote_apart(chain.frames, end // chain.stft.hop)
        replace_again(chain.stand_ins, chain.controls, chain.frames)


@section
def _process_frame(chain: Chain, end: int) -> None:
    frames, controls, hop = chain.frames, chain.controls, end // chain.stft.hop
    glide(controls)
    analyse(chain.stft, end, frames.analysed)
    set_remote_apart(frames, hop)
    gauge_input(chain.gauge, chain.fitting.hold, frames.whole_microphones, chain.inputs.worn, hop)
    _protect_learning(chain, replace_faulty(chain.stand_ins, controls, frames))
    keep_unprocessed(frames)
    _analyse_waveform_stages(chain, end)
    run_stages(chain.stages.microphones, frames, frames.microphones, hop)
    remember(frames, hop)
    call_address(chain.enhance, (chain, hop))
    run_stages(chain.stages.beamformer, frames, frames.ears, hop)
    mix_in_remote(chain.plain_remote, frames, hop, controls.current[Control.REMOTE_MIX], controls.hop_s)
    run_stages(chain.stages.ears, frames, frames.ears, hop)
    fall_back(chain.stand_ins, frames.microphones, frames.ears, controls.current[Control.CAUTIOUS])
    follow_lower_band(chain.upper_band, frames)
    compare(chain.comparison, frames, controls)
    shift_treble(chain.shift, frames.ears, chain.adapt != 0 and chain.canceller.delay != NOT_FOUND)
    lower_frequencies(chain.fitting, frames, controls.hop_s)
    gauge_output(chain.gauge, chain.fitting.hold, frames.whole_ears, hop, controls.hop_s)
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
            microphones = resample(chain.inward, inner)
            if len(chain.stages.waveform.own):
                microphones = pass_waveform(chain.stages.waveform, chain.stft, index, microphones)
            push(chain.outward, inner, exchange(chain.stft, index, phase, microphones))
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
