"""Several chains side by side, of which one is heard. All run all the time, so each is adapted when its turn comes."""

import math
from functools import cache
from typing import Any, NamedTuple

from numba import types

from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Floats2, Floats3, Ints1, address_of, floats, samples_at
from hearproc.dsp.machine.compiler import entry_point, inline, kernel
from hearproc.dsp.machine.cpu import FLUSH_DENORMALS, call_address, float_mode, set_float_mode
from hearproc.dsp.machine.state import Count, reader
from hearproc.dsp.path.comparison import FITTED
from hearproc.dsp.path.feedback import note_played
from hearproc.dsp.path.output import Output, limit
from hearproc.dsp.step import chain_at

_MATCH_EVERY = 32  # samples
_LEAST_GAIN = 0.05
_QUIETEST = 1e-16


class Board(NamedTuple):
    step: int  # the address of the compiled step
    chains: Ints1  # the addresses of the programs' states
    clock: Count
    schedule: Doubles2  # rows of (sample, control, value), in order of time
    cursor: Count  # the first row still to come
    own: Ints1  # (controls,), 1 for those that go only to the program that is heard
    offsets: Doubles2  # (programs, controls), added to a value
    lowest: Doubles1  # (controls,)
    highest: Doubles2  # (programs, controls); a program does not get a value over this
    heard: Count
    fade: float  # of the crossfade, per sample
    weights: Doubles1  # (programs,), which sum to 1
    gains: Doubles1  # (programs,), which match their loudness
    pads: Ints1  # (programs,), the samples by which each waits for the slowest
    rings: Floats3  # (programs, a power of two, 2), of their outputs
    output: Output  # only its limiter is used


board_at = reader(Board)


@kernel
def deliver(board: Board, control: int, value: float) -> None:
    if control == Control.PROGRAM:
        board.heard = min(int(value), len(board.chains) - 1)
        return
    for program in range(len(board.chains)):
        if value <= board.highest[program, control] and (program == board.heard or not board.own[control]):
            moved = min(value + board.offsets[program, control], board.highest[program, control])
            chain_at(board.chains[program]).controls.wanted[control] = max(moved, board.lowest[control])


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
def _run_alone(board: Board, source: Floats2, destination: Floats2) -> None:
    """A lone program has nothing to be mixed with, so it takes whole blocks."""
    done = 0
    while done < len(source):
        deliver_due(board)
        count = len(source) - done
        if board.cursor < len(board.schedule):
            count = min(int(board.schedule[board.cursor, 0]) - board.clock, count)
        call_address(
            board.step,
            (board.chains[0], address_of(source[done]), len(source[0]), address_of(destination[done]), count),
        )
        done, board.clock = done + count, board.clock + count


@kernel
def _run_together(board: Board, source: Floats2, destination: Floats2) -> None:
    """A sample at a time, because each program's feedback canceller must know what was really played."""
    last, mixed, channels = len(board.rings[0]) - 1, floats(board.output.sample)[0], len(source[0])
    for n in range(len(source)):
        deliver_due(board)
        if not board.clock % _MATCH_EVERY:
            _match_loudness(board)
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


def _run(board_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    board, callers_mode = board_at(board_address), float_mode()
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    set_float_mode(callers_mode | FLUSH_DENORMALS)
    if len(board.chains) == 1:
        _run_alone(board, source, destination)
    else:
        _run_together(board, source, destination)
    set_float_mode(callers_mode)
    return 0


@cache
def compiled_programs() -> Any:
    """A C function like the compiled step, of a pinned Board."""
    return entry_point(_run, types.int64(*[types.int64] * 5), "the switch between programs")
