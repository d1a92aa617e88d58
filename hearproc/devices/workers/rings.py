"""A relay's rings in memory that two processes share."""

import ctypes
import math
import sys
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory
from unittest import mock

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.relay import Relay
from hearproc.engine.stages import Timing

_PATIENCE_S = 0.25  # past its deadline, a block is still served for so long, which keeps a model's memory whole
_CACHE_LINE = 64


def backlog_of(timing: Timing) -> int:
    """The most blocks that a worker catches up with."""
    return math.ceil((timing.deadline + _PATIENCE_S * RATE) / timing.block) + 1


def shared(relay: Relay, timing: Timing, name: str | None = None) -> tuple[Relay, SharedMemory]:
    """The relay on the memory of that `name`, or on new memory with what it holds now. The memory must outlive it."""
    given = np.zeros((backlog_of(timing) + 2, *relay.given.shape[1:]), np.float32)
    arrays = {"given": given, "made": relay.made, "tags": relay.tags, "sent": relay.sent}
    starts = np.cumsum([0, *(-(-array.nbytes // _CACHE_LINE) * _CACHE_LINE for array in arrays.values())]).tolist()
    memory = _attach(name) if name else SharedMemory(create=True, size=starts[-1])
    # By address, because the memory cannot be closed while a view of its buffer lives.
    address = np.asarray(memory.buf).ctypes.data
    for (field, array), start in zip(arrays.items(), starts, strict=False):
        view = np.frombuffer(memoryview((ctypes.c_char * array.nbytes).from_address(address + start)), array.dtype)
        arrays[field] = view.reshape(array.shape)
        if not name:
            arrays[field][...] = array  # written, so that the audio thread meets no page fault
    return relay._replace(server=0, **arrays), memory  # type: ignore[arg-type]


def _attach(name: str) -> SharedMemory:
    """Untracked, or this process's end would take the memory's name from the next worker."""
    if sys.version_info >= (3, 13):
        return SharedMemory(name, track=False)
    with mock.patch.object(resource_tracker, "register"):
        return SharedMemory(name)
