"""Several chains side by side, of which one is heard. All run all the time, so each is adapted when its turn comes."""

import math
from functools import cache
from typing import Any, NamedTuple

from numba import types

from hearproc.dsp.chain import chain_at
from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import amplitude, set_control
from hearproc.dsp.feedback.canceller import note_played
from hearproc.dsp.machine.arrays import (
    Doubles1,
    Doubles2,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    Real2,
    address_of,
    floats,
    samples_at,
)
from hearproc.dsp.machine.compiler import entry_point, inline, kernel
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, call_address, float_mode, set_float_mode
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.path.comparison import FITTED
from hearproc.dsp.path.level_guard import (
    LevelGuard,
    follow_known_level,
    follow_measured_gain,
    frame_powers,
    guarded_gain,
    hold_back,
    note_turn,
    permit_step,
)
from hearproc.dsp.path.output import OutputStage, limit
from hearproc.dsp.path.refit import SHORTEST_GLIDE_S, lead_now_db, plan_at, rise, take_over, whole_rise_db

_MATCH_EVERY = 32  # samples
_LEAST_GAIN = 0.05
_QUIETEST = 1e-16


class Board(NamedTuple):
    step: int  # the address of the compiled step
    chains: Ints1  # the addresses of the programs' states
    main: int  # the program whose volume is the control's
    origin: int  # the clock at the start, when there is no level yet to keep to
    clock: Count
    schedule: Doubles2  # rows of (sample, control, value), in order of time
    cursor: Count  # the first row still to come
    own: Ints1  # (controls,), 1 for those that go only to the program that is heard
    watched: Ints1  # (controls,), 1 for those whose effect the guard measures
    offsets: Doubles2  # (programs, controls), added to a value
    lowest: Doubles1  # (controls,)
    highest: Doubles2  # (programs, controls); a program does not get a value over this
    heard: Count
    fade: float  # of the crossfade, per sample
    weights: Doubles1  # (programs,), which sum to 1
    gains: Doubles1  # (programs,), which match their loudness
    pads: Ints1  # (programs,), the samples by which each waits for the slowest
    rings: Floats3  # (programs, a power of two, 2), of their outputs
    leads_db: Doubles1  # (programs,), over the main one, by their volumes and fittings
    nominal: Real2  # (programs, groups), the power gain of the main one's fitting
    scales: Doubles1  # (programs,), from a frame's summed power to the sound's
    plans: Ints2  # (programs, a ring), the addresses of the fittings that Control.REFIT names
    guard: LevelGuard
    output: OutputStage  # only its limiter is used


board_at = reader(Board)


@kernel
def deliver(board: Board, control: int, value: float) -> None:
    before = board.heard if control == Control.PROGRAM else chain_at(board.chains[board.heard]).controls.wanted[control]
    if board.clock > board.origin:
        board.guard.commanded |= board.watched[control] & (value != before)
        if control == Control.YAW_DEG:
            note_turn(board.guard, value - before)
    if control == Control.PROGRAM:
        board.heard = min(int(value), len(board.chains) - 1)
        return
    if control == Control.LOUDER:
        permit_step(board.guard)
        return
    for program in range(len(board.chains)):
        if control == Control.REFIT:
            take_over(
                chain_at(board.chains[program]).fitting.glide, board.plans[program, int(value) % len(board.plans[0])]
            )
        elif value <= board.highest[program, control] and (program == board.heard or not board.own[control]):
            moved = min(value + board.offsets[program, control], board.highest[program, control])
            set_control(chain_at(board.chains[program]).controls, control, max(moved, board.lowest[control]))


@inline
def deliver_due(board: Board) -> None:
    while board.cursor < len(board.schedule) and board.schedule[board.cursor, 0] <= board.clock:
        deliver(board, int(board.schedule[board.cursor, 1]), board.schedule[board.cursor, 2])
        board.cursor += 1


@kernel
def _match_loudness(board: Board) -> None:
    """To the quietest program's, so that matching never makes anything louder."""
    quietest, amount = math.inf, chain_at(board.chains[0]).controls.current[Control.MATCH_LOUDNESS]
    for program in range(len(board.chains)):
        chain = chain_at(board.chains[program])
        volume = 10 ** (board.offsets[program, Control.VOLUME_DB] / 10)
        board.gains[program] = (chain.comparison.powers[FITTED] + _QUIETEST) * volume
        quietest = min(quietest, board.gains[program])
    for program in range(len(board.chains)):
        board.gains[program] = 1 + amount * (max(math.sqrt(quietest / board.gains[program]), _LEAST_GAIN) - 1)


@inline
def _crossfade(board: Board) -> None:
    board.weights[board.heard] = 1
    for program in range(len(board.chains)):
        if program != board.heard:
            board.weights[program] = max(board.weights[program] - board.fade, 0)
            board.weights[board.heard] -= board.weights[program]


@kernel
def _pace_refit(board: Board) -> None:
    """A refit rises on the guard's credit, and stops at its limit."""
    guard, step_db, ceiling = board.guard, 0.0, 1.0
    allowed_db, room_db = guard.credit_db, max(guard.limit_db - guard.level_db, 0.0)
    for program in range(len(board.chains)):
        glide = chain_at(board.chains[program]).fitting.glide
        if glide.rising:
            step_db = max(step_db, whole_rise_db(glide) * min(glide.rising, guard.step_s / SHORTEST_GLIDE_S))
            if glide.lead_offset_db < 0 and plan_at(glide.plan).lead_db > room_db:
                allowed_db = min(allowed_db, room_db - lead_now_db(glide))
    step_db, guard.refitted_db = max(min(step_db, allowed_db), 0.0), 0
    guard.credit_db -= step_db
    for program in range(len(board.chains)):
        chain = chain_at(board.chains[program])
        glide, lowering = chain.fitting.glide, chain.fitting.lowering
        rise(glide, step_db * (1 + 1e-9), guard.step_s)
        guard.refitted_db, ceiling = max(guard.refitted_db, lead_now_db(glide)), min(ceiling, chain.output.ceiling)
        # Lowering moves a sound to where the gain is another, which only a measurement shows.
        guard.commanded |= lowering.amount != (plan_at(glide.plan).lowering_ratio > 1)
    board.output.ceiling = ceiling


@kernel
def _guard_level(board: Board) -> None:
    """It judges the latest frame, which is yet to be played. Matching the loudness takes a program's lead away."""
    guard, heard, chain = board.guard, board.heard, chain_at(board.chains[board.heard])
    wanted, unmatched = chain.controls.wanted, 1 - chain.controls.current[Control.MATCH_LOUDNESS]
    volume_db, lead_db = (
        chain_at(board.chains[board.main]).controls.wanted[Control.VOLUME_DB],
        unmatched * board.leads_db[heard],
    )
    follow_known_level(guard, volume_db, lead_db, wanted[Control.MUTE] > 0)
    _pace_refit(board)
    came, goes = frame_powers(chain.frames, chain.stand_ins, board.scales[heard], board.nominal[heard])
    goes *= (board.gains[heard] * amplitude(board.offsets[heard, Control.VOLUME_DB] - lead_db - guard.refitted_db)) ** 2
    # Wrong wiring or a boost may show only with the next sound, and while muted nobody hears a rise.
    lasting = wanted[Control.INVERTED] + wanted[Control.EXCLUDED] + wanted[Control.REORDERED] + wanted[Control.MUTE] > 0
    lasting |= max(wanted[Control.BASS_DB], wanted[Control.TREBLE_DB]) > 0
    excess_db = follow_measured_gain(guard, came, goes, lasting)
    for program in range(len(board.chains)):
        ahead_db = max(volume_db + unmatched * board.leads_db[program] - guard.level_db, 0.0)
        hold_back(guard, program, ahead_db, excess_db * (program == heard))


@kernel
def _run_together(board: Board, source: Floats2, destination: Floats2) -> None:
    """A sample at a time, because each program's feedback canceller must know what was really played."""
    last, mixed, channels = len(board.rings[0]) - 1, floats(board.output.sample)[0], len(source[0])
    for n in range(len(source)):
        if not board.clock % _MATCH_EVERY:
            _match_loudness(board)
        _crossfade(board)
        mixed[0] = mixed[1] = 0
        for program in range(len(board.chains)):
            ring, weight = board.rings[program], board.weights[program] * board.gains[program]
            weight *= guarded_gain(board.guard, program, program == board.heard)
            call_address(
                board.step,
                (board.chains[program], address_of(source[n]), channels, address_of(ring[board.clock & last]), 1),
            )
            for ear in range(2):
                mixed[ear] += weight * ring[(board.clock - board.pads[program]) & last, ear]
        limit(board.output, board.output.sample[0], destination[n])
        for program in range(len(board.chains)):
            chain = chain_at(board.chains[program])
            note_played(chain.canceller, chain.clock - 1, destination[n])
        board.clock += 1


@kernel
def _run_part(board: Board, input_address: int, channels: int, output_address: int, most: int) -> int:
    """As far as the next command or the guard's next look. Returns how many frames that was."""
    deliver_due(board)
    if not board.clock % board.guard.every:
        _guard_level(board)
    count = min(most, board.guard.every - board.clock % board.guard.every)
    if board.cursor < len(board.schedule):
        count = min(int(board.schedule[board.cursor, 0]) - board.clock, count)
    if len(board.chains) == 1 and board.guard.goals[0] == board.guard.gains[0] == 1:
        call_address(board.step, (board.chains[0], input_address, channels, output_address, count))
        board.clock += count
    else:
        _run_together(board, samples_at(input_address, count, channels), samples_at(output_address, count, 2))
    return count


def _run(board_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    board, callers_mode = board_at(board_address), float_mode()
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    set_float_mode(callers_mode | FLUSH_DENORMALS)
    done = 0
    while done < count:
        done += _run_part(board, address_of(source[done]), channels, address_of(destination[done]), count - done)
    set_float_mode(callers_mode)
    return 0


@cache
def compiled_programs() -> Any:
    """A C function like the compiled step, of a pinned Board."""
    return entry_point(_run, types.int64(*[types.int64] * 5), "the switch between programs")
