"""The one compiled step that files, the API and the audio callback all run."""

from functools import cache
from typing import Any, NamedTuple

from numba import types

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls, follow_schedule, glide
from hearproc.dsp.frames import Frames, crossfade_to_microphones, pass_microphones, remember
from hearproc.dsp.guided.beamformer import Guide, enhance_guided, repeat_guided
from hearproc.dsp.machine.arrays import samples_at
from hearproc.dsp.machine.compiler import entry_point, section
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, float_mode, set_float_mode
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.paper.beamformer import Beamformer, enhance_calibrated
from hearproc.dsp.paper.health import request_wipe
from hearproc.dsp.path.compressor import Compressor, compress
from hearproc.dsp.path.inputs import Inputs, map_channels
from hearproc.dsp.path.output import Output, apply_volume, limit
from hearproc.dsp.path.resample import Resampler, outputs_due, push, resample
from hearproc.dsp.path.stand_ins import StandIns, fall_back, replace_faulty
from hearproc.dsp.path.stft import Stft, analyse, exchange, synthesise
from hearproc.dsp.path.user_stages import UserStages, run_user_stages

OFF, CALIBRATED, GUIDED, REPEATING = range(4)  # the last shares a guided chain's state, and only applies it


@stores(inward=Stored("input", "microphones"), outward=Stored("output", "ears"))
class Chain(NamedTuple):
    mode: int
    clock: Count  # host samples so far; every position in every ring follows from it
    controls: Controls
    inputs: Inputs
    inward: Resampler
    stft: Stft
    stand_ins: StandIns
    frames: Frames
    beamformer: Beamformer
    guide: Guide
    user_stages: UserStages
    compressor: Compressor
    outward: Resampler
    output: Output


chain_at = reader(Chain)


@section
def _enhance(chain: Chain, hop: int) -> None:
    request_wipe(chain.beamformer.health, chain.controls.current[Control.RESET])
    if chain.mode == CALIBRATED:
        enhance_calibrated(chain.beamformer, chain.frames, chain.controls, hop)
    elif chain.mode == GUIDED:
        enhance_guided(chain.guide, chain.beamformer, chain.frames, chain.controls, hop)
    elif chain.mode == REPEATING:
        repeat_guided(chain.guide, chain.beamformer, chain.frames, hop)
    else:
        for group in range(len(chain.frames.ears)):
            pass_microphones(chain.frames, group)


@section
def _process_frame(chain: Chain, end: int) -> None:
    frames, setting, hop = chain.frames, chain.controls.current, end // chain.stft.hop
    glide(chain.controls)
    analyse(chain.stft, end, frames.microphones)
    replace_faulty(chain.stand_ins, chain.controls, frames.microphones)
    remember(frames, hop)
    _enhance(chain, hop)
    run_user_stages(chain.user_stages, frames.ears)
    fall_back(chain.stand_ins, frames.microphones, frames.ears, setting[Control.CAUTIOUS])
    crossfade_to_microphones(frames, setting[Control.BYPASS])
    compress(chain.compressor, frames.ears)
    synthesise(chain.stft, end, frames.ears)


def _step(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    chain = chain_at(chain_address)
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    callers_mode = float_mode()
    set_float_mode(callers_mode | FLUSH_DENORMALS)
    inner = outputs_due(chain.inward, chain.clock)
    for n in range(count):
        now = chain.clock
        follow_schedule(chain.controls, now)
        push(chain.inward, now, map_channels(chain.inputs, now, source[n]))
        while inner * chain.inward.ticks_out <= now * chain.inward.ticks_in:
            push(chain.outward, inner, exchange(chain.stft, inner, resample(chain.inward, inner)))
            inner += 1
            if not inner & (chain.stft.hop - 1):
                _process_frame(chain, inner)
        limit(chain.output, apply_volume(chain.output, chain.controls, resample(chain.outward, now)), destination[n])
        chain.clock = now + 1
    set_float_mode(callers_mode)
    return 0


@cache
def compiled_step() -> Any:
    """A C function of (pinned Chain, input, its channels, stereo output, frames), all as 64-bit integers."""
    return entry_point(_step, types.int64(*[types.int64] * 5), "the signal path")
