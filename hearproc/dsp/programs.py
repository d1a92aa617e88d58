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
    Doubles3,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    address_of,
    floats,
    samples_at,
)
from hearproc.dsp.machine.compiler import entry_point, inline, kernel
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, call_address, float_mode, set_float_mode
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.path.comparison import FITTED
from hearproc.dsp.path.hold import ROWS, let_go
from hearproc.dsp.path.level_guard import (
    BASS,
    LEFT,
    RIGHT,
    TREBLE,
    VOLUME,
    allow_louder,
    guard_at,
    look,
    narrow_caps,
    note_command,
    note_limiting,
    note_turn,
    set_lever,
    watch,
)
from hearproc.dsp.path.mpo import is_limiting, peak_limiting_db
from hearproc.dsp.path.output import OutputStage, limit, limiting_db
from hearproc.dsp.path.refit import carry_levels, hand_over, plan_at, take_over

_LEAST_GAIN = 0.05
_QUIETEST = 1e-16


class Board(NamedTuple):
    step: int  # the address of the compiled step
    chains: Ints1  # the addresses of the programs' states
    main: int  # the program whose controls are the wearer's
    origin: int  # the clock at the start, when there is no level yet to keep to
    clock: Count
    schedule: Doubles2  # rows of (sample, control, value), in order of time
    cursor: Count  # the first row still to come
    own: Ints1  # (controls,), 1 for those that go only to the program that is heard
    watched: Ints1  # (controls,), 1 for those whose effect the guard measures
    starts: Doubles2  # (programs, controls), each value at the start
    highest: Doubles2  # (programs, controls); a program does not get a value over this
    heard: Count
    lag: int  # samples until what the guard holds of a program has come out of it
    waiting: Count  # what is left of those, after a switch
    fade: float  # of the crossfade, per sample
    weights: Doubles1  # (programs,), which sum to 1
    gains: Doubles1  # (programs,), which match their loudness
    pads: Ints1  # (programs,), the samples by which each waits for the slowest
    rings: Floats3  # (programs, a power of two, 2), of their outputs
    plans: Ints2  # (programs, a ring), the addresses of the fittings that Control.REFIT names
    guard: int  # the address of the LevelGuard
    every: int  # samples between two of its looks
    tones_db: Doubles3  # (programs, 2, points), of each one's own volume, bass, treble and balance
    first_db: Doubles3  # hold.TABLE, the main program's gains at the start
    more_db: Doubles2  # (2, points), for a hand-over
    output: OutputStage  # only its limiter is used


board_at = reader(Board)


@kernel
def _matching_db(board: Board, program: int) -> float:
    """Down to the quietest program, so that matching never makes anything louder."""
    quietest = own = math.inf
    for each in range(len(board.chains)):
        power = chain_at(board.chains[each]).comparison.powers[FITTED] + _QUIETEST
        power *= amplitude(2 * board.starts[each, Control.VOLUME_DB])
        quietest, own = min(quietest, power), power if each == program else own
    amount = chain_at(board.chains[0]).controls.wanted[Control.MATCH_LOUDNESS]
    return 20 * math.log10(1 + amount * (max(math.sqrt(quietest / own), _LEAST_GAIN) - 1))


@kernel
def _show_guard(board: Board, program: int) -> None:
    """That program is to be heard, with the fitting that it now has."""
    guard, old, new = guard_at(board.guard), chain_at(board.chains[board.heard]), chain_at(board.chains[program])
    before, plan = plan_at(old.fitting.glide.plan), plan_at(new.fitting.glide.plan)
    match_db = guard.match_db if program == board.heard else _matching_db(board, program)
    for ear in range(2):
        for point in range(len(plan.places)):
            tone_db = board.tones_db[program, ear, point]
            board.more_db[ear, point] = tone_db + match_db - board.tones_db[board.heard, ear, point] - guard.match_db
            for row in range(ROWS):
                guard.leads_db[ear, point, row] = (
                    plan.known_db[ear, point, row] + tone_db - board.first_db[ear, point, row]
                )
    if program != board.heard:
        hand_over(old.fitting.hold, before, new.fitting.hold, plan, board.more_db)
        if before.lowering_ratio == 1 and plan.lowering_ratio > 1:
            narrow_caps(guard, before.reach)
        if not board.weights[program]:  # nobody has heard the gains that it would fade from
            new.fitting.glide.fresh, new.fitting.glide.fading = 0, 0
            carry_levels(before, plan)
        guard.match_db, board.heard, board.waiting = match_db, program, board.lag
    old.gauge.leading = 0
    new.gauge.guard, new.gauge.leading, guard.moving = board.guard, 1, 1


@kernel
def _pull_lever(board: Board, control: int, value: float) -> None:
    """The wearer's controls move every program by as much, from its own settings."""
    guard, hold = guard_at(board.guard), chain_at(board.chains[board.heard]).fitting.hold
    start = board.starts[board.main, control]
    if control == Control.BALANCE_DB:
        set_lever(guard, hold, LEFT, min(-value, 0.0) - min(-start, 0.0))
        set_lever(guard, hold, RIGHT, min(value, 0.0) - min(start, 0.0))
    elif control != Control.VOLUME_DB:
        set_lever(guard, hold, BASS if control == Control.BASS_DB else TREBLE, value - start)
    else:
        set_lever(guard, hold, VOLUME, value - start)


@kernel
def _warn_guard(board: Board, control: int, value: float) -> None:
    guard, chain = guard_at(board.guard), chain_at(board.chains[board.heard])
    change = value - (board.heard if control == Control.PROGRAM else chain.controls.wanted[control])
    if control == Control.YAW_DEG:
        note_turn(guard, change)
    elif control != Control.VOLUME_DB and control != Control.MUTE:
        note_command(guard, board.watched[control] != 0 and change != 0)


@kernel
def deliver(board: Board, control: int, value: float) -> None:
    if board.clock > board.origin:
        _warn_guard(board, control, value)
    if control == Control.PROGRAM:
        _show_guard(board, min(int(value), len(board.chains) - 1))
    elif control == Control.LOUDER:
        allow_louder(guard_at(board.guard), chain_at(board.chains[board.heard]).fitting.hold)
    elif control == Control.REFIT:
        for program in range(len(board.chains)):
            fitting = chain_at(board.chains[program]).fitting
            plan = board.plans[program, int(value) % len(board.plans[0])]
            old, new = plan_at(fitting.glide.plan), plan_at(plan)
            if old.lowering_ratio != new.lowering_ratio or old.lowering_start_hz != new.lowering_start_hz:
                watch(guard_at(board.guard))  # it moves a sound to where the gain is another
            if plan != fitting.glide.plan:
                take_over(fitting.glide, fitting.hold, plan)
        _show_guard(board, board.heard)
    elif control in (Control.VOLUME_DB, Control.BASS_DB, Control.TREBLE_DB, Control.BALANCE_DB):
        _pull_lever(board, control, value)
    else:
        for program in range(len(board.chains)):
            if value <= board.highest[program, control] and (program == board.heard or not board.own[control]):
                set_control(chain_at(board.chains[program]).controls, control, value)


@inline
def deliver_due(board: Board) -> None:
    while board.cursor < len(board.schedule) and board.schedule[board.cursor, 0] <= board.clock:
        deliver(board, int(board.schedule[board.cursor, 1]), board.schedule[board.cursor, 2])
        board.cursor += 1


@inline
def _crossfade(board: Board) -> None:
    if board.waiting:
        board.waiting -= 1
        if not board.weights[board.heard]:  # its limiter has been busy with gains that nobody is to hear
            chain_at(board.chains[board.heard]).output.envelope = 0
        return
    board.weights[board.heard] = 1
    for program in range(len(board.chains)):
        if program != board.heard:
            board.weights[program] = max(board.weights[program] - board.fade, 0)
            board.weights[board.heard] -= board.weights[program]


@kernel
def _guard_level(board: Board) -> None:
    guard, heard = guard_at(board.guard), chain_at(board.chains[board.heard])
    wanted, fitting = heard.controls.wanted, heard.fitting
    if not wanted[Control.MUTE]:
        mpo = plan_at(fitting.glide.plan).mpo
        note_limiting(guard, limiting_db(heard.output) + peak_limiting_db(mpo), is_limiting(mpo))
    # Wrong wiring may show only with the next sound.
    lasting = wanted[Control.INVERTED] + wanted[Control.EXCLUDED] + wanted[Control.REORDERED] > 0
    match_db, muted = _matching_db(board, board.heard), wanted[Control.MUTE] > 0
    lifted_db = look(guard, fitting.hold, match_db, muted, lasting, fitting.glide.lifting != 0)
    board.gains[board.heard], board.output.ceiling = amplitude(guard.match_db), heard.output.ceiling
    for program in range(len(board.chains)):
        chain, starts = chain_at(board.chains[program]), board.starts[program]
        chain.controls.wanted[Control.VOLUME_DB] = starts[Control.VOLUME_DB] + guard.levers_db[VOLUME]
        chain.controls.wanted[Control.BASS_DB] = starts[Control.BASS_DB] + guard.levers_db[BASS]
        chain.controls.wanted[Control.TREBLE_DB] = starts[Control.TREBLE_DB] + guard.levers_db[TREBLE]
        chain.output.trim_db, chain.output.trim_goal = guard.trim_db, amplitude(guard.trim_db)
        chain.output.most = amplitude(-guard.pinned_db)
        chain.fitting.glide.granted_db += lifted_db
        if program != board.heard and not board.weights[program] and chain.gauge.guard:
            let_go(chain.fitting.hold)
            chain.gauge.guard = 0


@kernel
def _run_together(board: Board, source: Floats2, destination: Floats2) -> None:
    """A sample at a time, because each program's feedback canceller must know what was really played."""
    last, mixed, channels = len(board.rings[0]) - 1, floats(board.output.sample)[0], len(source[0])
    for n in range(len(source)):
        _crossfade(board)
        mixed[0] = mixed[1] = 0
        for program in range(len(board.chains)):
            ring, weight = board.rings[program], board.weights[program] * board.gains[program]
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
    if not board.clock % board.every:
        _guard_level(board)
    count = min(most, board.every - board.clock % board.every)
    if board.cursor < len(board.schedule):
        count = min(int(board.schedule[board.cursor, 0]) - board.clock, count)
    if len(board.chains) == 1:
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
