"""The compiled PortAudio callback, and the lock-free rings through which Python talks to it."""

import ctypes
import sys
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hearproc.dsp.machine.arrays import Doubles2, Floats1, Floats2, Ints1, address_of, counter_at, samples_at
from hearproc.dsp.machine.compiler import entry_point, inline, kernel
from hearproc.dsp.machine.cpu import acquire, call_address, release
from hearproc.dsp.machine.state import Count, Number, count, number, reader
from hearproc.dsp.programs import board_at, deliver, deliver_due
from hearproc.engine.programs import Programs

_XRUN_FLAGS = 0b1111  # PortAudio's under- and overflow of input and output
_TAPE_S = 10
_OPENING_S, _REOPENING_S = 0.03, 0.5  # the second comes unannounced
_SILENCE = np.zeros(1, np.float32)
_WINDOWS = sys.platform == "win32"


class Link(NamedTuple):
    """Each ring has one writer, who publishes a growing count after the data: an array, for `release`."""

    step: int  # the address of the compiled programs
    board: int  # the address of its state
    inputs: int  # channels
    outputs: int
    ears: Ints1  # (2,), their columns in the output buffer
    scratch: Floats2  # (frames, 2)
    sound: Floats2  # (frames, inputs); if not empty, the programs hear this, round and round, and not the device
    whisper: Floats1  # what the ears get, round and round, until they are opened
    opened: Ints1  # (1,)
    opening: Number  # rises to 1 from then on
    opening_step: float
    retired: Ints1  # (1,); from then on, another opening of the device may be running the programs
    tape: Floats2  # (frames, inputs + 2), a ring of what came in and what the programs gave
    taped: Ints1  # (1,)
    commands: Doubles2  # a ring of (sample, control, value); the callback fills in the sample
    sent: Ints1  # (1,)
    obeyed: Ints1  # (1,)
    timings: Doubles2  # a ring of (seconds taken, frames), by callback
    callbacks: Ints1  # (1,)
    xruns: Count
    last_frames: Count
    last_end_s: Number
    longest_gap_s: Number  # between two callbacks, which shows a stall of the system
    clock: int  # the address of the system's monotonic clock function
    clock_id: int
    clock_tick_s: float
    time: Ints1  # (2,), what that function writes


def make_link(
    programs: Programs, outputs: int, sound: np.ndarray | None = None, whisper: np.ndarray = _SILENCE
) -> Link:
    def touched(*shape: int, dtype: type = np.float32) -> np.ndarray:
        return np.full(shape, 0, dtype)  # written, so that the audio thread meets no page fault

    clock, clock_id, clock_tick_s = _system_clock()
    return Link(
        step=programs.step.address,
        board=programs.address,
        inputs=programs.channels,
        outputs=outputs,
        ears=np.array(programs.config.output.channels, np.int64) - 1,
        scratch=touched(1024, 2),
        sound=touched(0, 0) if sound is None else np.ascontiguousarray(sound[:, : programs.channels], np.float32),
        whisper=whisper,
        opened=touched(1, dtype=np.int64),
        opening=number(),
        opening_step=1 / (_OPENING_S * programs.sample_rate),
        retired=touched(1, dtype=np.int64),
        tape=touched(_TAPE_S * programs.sample_rate, programs.channels + 2),
        taped=touched(1, dtype=np.int64),
        commands=touched(1024, 3, dtype=np.float64),
        sent=touched(1, dtype=np.int64),
        obeyed=touched(1, dtype=np.int64),
        timings=touched(2**15, 2, dtype=np.float64),
        callbacks=touched(1, dtype=np.int64),
        xruns=count(),
        last_frames=count(),
        last_end_s=number(np.inf),
        longest_gap_s=number(),
        clock=clock,
        clock_id=clock_id,
        clock_tick_s=clock_tick_s,
        time=touched(2, dtype=np.int64),
    )


def reopened(link: Link) -> Link:
    """The same rings, for another opening of the device. The ears are closed."""
    opened, retired = np.full((2, 1), 0, np.int64)
    step = link.opening_step * _OPENING_S / _REOPENING_S
    return link._replace(opened=opened, opening=number(), opening_step=step, retired=retired, last_end_s=number(np.inf))


def _system_clock() -> tuple[int, int, float]:
    if sys.platform == "win32":
        frequency = ctypes.c_int64()
        ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.byref(frequency))
        function, clock_id, tick_s = ctypes.windll.kernel32.QueryPerformanceCounter, 0, 1 / frequency.value
    else:
        function, clock_id, tick_s = ctypes.CDLL(None).clock_gettime, time.CLOCK_MONOTONIC, 1.0
    return ctypes.cast(function, ctypes.c_void_p).value or 0, clock_id, tick_s


_link_at = reader(Link)


@inline
def _now_s(link: Link) -> float:
    if _WINDOWS:
        call_address(link.clock, (address_of(link.time),))
    else:
        call_address(link.clock, (link.clock_id, address_of(link.time)))
    return link.time[0] * link.clock_tick_s + link.time[1] * 1e-9


@kernel
def _obey(link: Link) -> None:
    board, sent = board_at(link.board), acquire(link.sent)
    deliver_due(board)  # scheduled events first, as in a replay
    for index in range(link.obeyed[0], sent):
        command = link.commands[index % len(link.commands)]
        command[0] = board.clock
        deliver(board, int(command[1]), command[2])
    release(link.obeyed, sent)


@kernel
def _run(link: Link, source: Floats2, destination: Floats2, first: int, most: int) -> int:
    """Process up to `most` frames from `first`, and return how many."""
    taped, count, feed = link.taped[0], min(most, len(link.scratch)), address_of(source[first])
    if len(link.sound):
        count, feed = (
            min(count, len(link.sound) - taped % len(link.sound)),
            address_of(link.sound[taped % len(link.sound)]),
        )
    call_address(link.step, (link.board, feed, link.inputs, address_of(link.scratch), count))
    heard = samples_at(address_of(source[first]) if address_of(source) else feed, count, link.inputs)
    row, opened = taped % len(link.tape), acquire(link.opened)
    for n in range(count):
        for channel in range(link.inputs):
            link.tape[row, channel] = heard[n, channel]
        link.opening = min(link.opening + opened * link.opening_step, 1.0)
        whisper = 0.0 if opened else link.whisper[(taped + n) % len(link.whisper)]
        for ear in range(2):
            link.tape[row, link.inputs + ear] = link.scratch[n, ear]
            destination[first + n, link.ears[ear]] = link.opening * link.scratch[n, ear] + whisper
        row = row + 1 if row + 1 < len(link.tape) else 0
    release(link.taped, taped + count)
    return count


def _callback(input_address: int, output_address: int, frames: int, _: int, status: int, link_address: int) -> int:
    link, count = _link_at(link_address), types.int64(frames)
    started_s = _now_s(link)
    source, destination = samples_at(input_address, count, link.inputs), samples_at(output_address, count, link.outputs)
    for n in range(count):
        for channel in range(link.outputs):
            destination[n, channel] = 0
    if acquire(link.retired):
        return 0
    _obey(link)
    done = 0
    while done < count and (input_address or len(link.sound)):
        done += _run(link, source, destination, done, count - done)
    timing = link.timings[link.callbacks[0] % len(link.timings)]
    timing[0], timing[1] = _now_s(link) - started_s, count
    link.xruns += (status & _XRUN_FLAGS) != 0
    link.longest_gap_s = max(started_s - link.last_end_s, link.longest_gap_s)
    link.last_frames, link.last_end_s = count, started_s + timing[0]
    release(link.callbacks, link.callbacks[0] + 1)
    return 0


@cache
def compiled_callback() -> Any:
    """A PaStreamCallback whose user data is the address of a pinned Link."""
    address = types.int64
    unsigned_long = types.Integer.from_bitwidth(8 * ctypes.sizeof(ctypes.c_ulong), signed=False)  # 32 bits on Windows
    signature = types.intc(address, address, unsigned_long, address, unsigned_long, address)
    return entry_point(_callback, signature, "the audio callback")


def _exchange(address: int, value: int) -> int:
    counter = counter_at(address)
    if value >= 0:
        release(counter, value)
    return acquire(counter)


@cache
def compiled_exchange() -> Any:
    """A C function of (a counter's address, a new value or −1) that returns its value.

    Python's own loads and stores have no barriers, and ARM reorders them against those of the ring's data.
    """
    return entry_point(_exchange, types.int64(types.int64, types.int64), "")
