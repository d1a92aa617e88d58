"""What each host API needs beyond PortAudio's defaults. docs/live.md says which of these could be run."""

import atexit
import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from hearproc.devices.jack_ports import JACK, still_connected
from hearproc.errors import HearprocError

ALSA, CORE_AUDIO = "ALSA", "Core Audio"
_LONGEST_LATENCY_S = 2.0

unclosed: set[Any] = set()  # the streams of the PortAudio that is loaded now


def portaudio() -> Any:
    """The sounddevice module. It is imported late, so that file commands work without PortAudio."""
    # sounddevice takes any value for yes, 0 too.
    if "sounddevice" not in sys.modules and os.environ.setdefault("SD_ENABLE_ASIO", "1").lower() in (
        "",
        "0",
        "false",
        "no",
    ):
        del os.environ["SD_ENABLE_ASIO"]
    os.environ.setdefault("JACK_NO_START_SERVER", "1")
    try:
        import sounddevice
    except OSError:
        raise HearprocError(
            "Live audio needs the PortAudio library, which is not installed. Install it with "
            "`sudo apt install libportaudio2` (Debian, Ubuntu) or `sudo dnf install portaudio` (Fedora)."
        ) from None
    except Exception as error:  # its own error class cannot be imported when its start-up fails
        raise HearprocError(f"PortAudio did not start: {error}") from None
    _guard_exit(sounddevice)
    return sounddevice


def _can_shut_down(sounddevice: Any) -> bool:
    """PortAudio 19.6 aborts the process if its JACK server has gone, and blocks on a stream that would not close."""
    if unclosed:
        return False
    return all(each["name"] != JACK for each in sounddevice.query_hostapis()) or still_connected(library())


@cache
def _guard_exit(sounddevice: Any) -> None:
    def shut_down() -> None:
        if sounddevice._initialized and _can_shut_down(sounddevice):
            sounddevice._exit_handler()

    atexit.unregister(sounddevice._exit_handler)
    atexit.register(shut_down)


def look_again() -> None:
    """PortAudio lists the devices only as it starts. One that cannot be shut down is left, and a copy takes over."""
    sounddevice = portaudio()
    try:
        if sounddevice._initialized and _can_shut_down(sounddevice):
            sounddevice._terminate()
        elif sounddevice._initialized:
            _load_copy(sounddevice)
        sounddevice._initialize()
    except sounddevice.PortAudioError as error:
        raise HearprocError(f"PortAudio did not start: {error.args[0]}.") from None


def _load_copy(sounddevice: Any) -> None:
    original, folder = _library_file(), Path(tempfile.mkdtemp(prefix="hearproc-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = str(shutil.copy(original, folder / f"{folder.name}{original.suffix}"))
    library()  # ctypes never unloads it, so a driver may still call into the old one
    sounddevice._lib, sounddevice._libname, sounddevice._initialized = sounddevice._ffi.dlopen(copy), copy, 0
    unclosed.clear()


def _library_file() -> Path:
    if os.path.isabs(name := portaudio()._libname):
        return Path(name)
    found = (ctypes.c_char_p * 4)()  # a Dl_info, which begins with the file's name
    ctypes.CDLL(None).dladdr(library().Pa_Initialize, found)
    return Path(os.fsdecode(found[0] or b""))


def library() -> ctypes.CDLL:
    """The PortAudio that sounddevice has loaded, for the calls that it does not wrap."""
    return ctypes.CDLL(portaudio()._libname)


def extra_settings(host_api: str) -> Any:
    """CoreAudio would otherwise leave the device at its rate, and add a converter and its delay."""
    if host_api != CORE_AUDIO:
        return None
    return portaudio().CoreAudioSettings(change_device_parameters=True, fail_if_conversion_required=True)


def ask_for_priority(stream: Any) -> None:
    """Of an ALSA stream that has not started."""
    library().PaAlsa_EnableRealtimeScheduling(ctypes.c_void_p(int(portaudio()._ffi.cast("uintptr_t", stream._ptr))), 1)


def has_priority() -> bool:
    """Whether a thread of this process runs in real time. PortAudio does not say when that is refused."""
    for thread in os.listdir("/proc/self/task"):
        with suppress(OSError):
            if os.sched_getscheduler(int(thread)) & ~os.SCHED_RESET_ON_FORK in (os.SCHED_FIFO, os.SCHED_RR):
                return True
    return False


def believable_latency_s(claims_s: tuple[float, float]) -> float | None:
    """Their sum, unless one is absurd: PipeWire can report a negative number of frames as an unsigned one."""
    return sum(claims_s) if all(0 <= claim < _LONGEST_LATENCY_S for claim in claims_s) else None


@contextmanager
def com_thread() -> Iterator[None]:
    """An ASIO driver is a COM object, so the thread that closes it must have joined COM."""
    if sys.platform != "win32":
        yield
        return
    joined = ctypes.windll.ole32.CoInitialize(None) >= 0
    try:
        yield
    finally:
        if joined:
            ctypes.windll.ole32.CoUninitialize()
