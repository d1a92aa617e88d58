"""Finding audio devices, and saying what would work when one does not."""

import re
import sys
import warnings
from typing import NamedTuple

from hearproc.devices.drivers import ALSA, CORE_AUDIO, extra_settings, portaudio
from hearproc.devices.jack_ports import JACK, capture_counts, server_period
from hearproc.engine.core import HIGHEST_RATE, LOWEST_RATE
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config

_BEST_RATE = 48000  # ALSA and ASIO call 44.1 kHz the default wherever it is possible, whatever the device runs at
_COMMON_RATES = (16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)
_QUICKEST_FIRST = "ASIO", JACK, CORE_AUDIO, ALSA, "Windows WDM-KS", "Windows WASAPI", "Windows DirectSound", "MME"
_GET_ASIO = (
    "ASIO has less delay, and gives all of an interface's inputs at once, but no ASIO driver was found. Install the "
    "one from the interface's maker, or else FlexASIO or ASIO4ALL. It needs an x64 Python, and no SD_ENABLE_ASIO=0."
)


class Device(NamedTuple):
    number: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    default_rate: int

    @property
    def virtual(self) -> bool:
        return self.host_api == ALSA and "(hw:" not in self.name

    def __str__(self) -> str:
        return f"{self.number}: {self.name} ({self.host_api}, {self.inputs} in, {self.outputs} out)"


class Route(NamedTuple):
    source: Device
    sink: Device
    channels: tuple[int, int]  # how many to open, in and out
    sample_rate: int


def list_devices() -> list[Device]:
    sounddevice = portaudio()
    devices = [
        Device(
            each["index"],
            each["name"],
            sounddevice.query_hostapis(each["hostapi"])["name"],
            each["max_input_channels"],
            each["max_output_channels"],
            round(each["default_samplerate"]),
        )
        for each in sounddevice.query_devices()
    ]
    on_jack = [each.name for each in devices if each.host_api == JACK]
    real = dict(zip(on_jack, capture_counts(on_jack) if on_jack else [], strict=True))
    return [
        each._replace(inputs=min(each.inputs, real[each.name])) if each.host_api == JACK else each for each in devices
    ]


def choose_route(
    config: Config, device: str | None, output_device: str | None, sample_rate: int | None, inputs: int | None = None
) -> Route:
    """With no `device`, a real one that has the channels: the system's default, or else the only one.

    `inputs` is how many to open, if not the config's. With 0, the system's default output comes first.
    """
    devices = list_devices()
    if not devices:
        raise HearprocError(
            f"There is no audio device{f' {device}' if device else ''}: PortAudio finds none. {PLUG_IN}"
        )
    inputs, outputs = max(config.inputs()) if inputs is None else inputs, max(config.output.channels)
    if not inputs:
        usual = [each for each in devices if each.number == portaudio().default.device[1] and each.outputs >= outputs]
        device, output_device = output_device or device or (str(usual[0].number) if usual else None), None
    sources = [each for each in devices if each.inputs >= inputs and (output_device or each.outputs >= outputs)]
    sinks = [each for each in devices if each.outputs >= outputs]
    source = _find(device, devices, sources) if device else _default(devices, sources, inputs)
    sink = _find(output_device, devices, sinks) if output_device else source
    if source.inputs < inputs:
        setting = "remote.channel" if config.remote.channel == inputs else "microphones.channels"
        raise HearprocError(
            f"The device {source.name} has {source.inputs} inputs, but {setting} needs {inputs}. "
            f"Change that setting or the device. {_offer(devices, sources)}"
        )
    if sink.outputs < outputs:
        raise HearprocError(
            f"The device {sink.name} has {sink.outputs} outputs, but output.channels needs {outputs}. "
            f"Change that setting, or pass --output-device. {_offer(devices, sinks)}"
        )
    route = Route(source, sink, (inputs, outputs), sample_rate or _BEST_RATE)
    if not (sample_rate or _supports(route)):
        route = route._replace(sample_rate=source.default_rate)
    if not _supports(route):
        rates = sorted({*_COMMON_RATES, source.default_rate})
        working = ", ".join(str(rate) for rate in rates if _supports(route._replace(sample_rate=rate)))
        way_out = f"These rates work: {working}." if working else "No common rate works; another program may hold it."
        raise HearprocError(f"The device {source.name} cannot run at {route.sample_rate} Hz. {way_out}")
    return route


def find_again(route: Route) -> Route:
    """The same devices in today's list, where they may have other numbers, and on ALSA be other cards."""

    def identity(device: Device) -> tuple[str, str]:
        return re.sub(r"\(hw:\d+,", "(hw:", device.name), device.host_api

    def found(old: Device) -> Device:
        alike = [each for each in devices if identity(each) == identity(old)]
        alike = [each for each in alike if (each.inputs, each.outputs) == (old.inputs, old.outputs)]
        if not alike:
            raise HearprocError(PLUG_IN_AGAIN)
        return min(alike, key=lambda each: each.name != old.name)

    devices = list_devices()
    route = route._replace(source=found(route.source), sink=found(route.sink))
    if not _supports(route):
        raise HearprocError(f"It is back, but does not run at {route.sample_rate} Hz.")
    return route


def advice(devices: list[Device], platform: str = sys.platform) -> list[str]:
    """On which host API to take."""
    usable = [each for each in devices if each.outputs and not each.virtual]
    best = next((each for name in _QUICKEST_FIRST for each in usable if each.host_api == name), None)
    lines = [f"{best.host_api} is the host API with the least delay, as in --device {best.number}."] if best else []
    return lines + [_GET_ASIO] * (platform == "win32" and all(each.host_api != "ASIO" for each in devices))


def period_s(route: Route, period: int) -> float:
    """The time between two rounds of callbacks, before the stream is open. With a `period` of 0 it is a guess."""
    if route.sink.host_api == JACK:
        return max(period, server_period()) / route.sample_rate
    return period / route.sample_rate or portaudio().query_devices(route.sink.number)["default_low_output_latency"]


PLUG_IN = "Plug in the interface, or start the JACK server, and try again."
PLUG_IN_AGAIN = "Plug it in again, or start its server."


def _offer(devices: list[Device], fitting: list[Device]) -> str:
    heading = "These would work:" if fitting else "None has enough channels:"
    return heading + "".join(f"\n  {each}" for each in fitting or devices)


def _default(devices: list[Device], fitting: list[Device], inputs: int) -> Device:
    """ALSA's `default` and its like claim any number of channels, and fill them with copies. So they come last."""
    real = [each for each in fitting if not each.virtual]
    usual = [each for each in real or fitting if each.number == portaudio().default.device[0]]
    preferred = usual or [each for each in real if each.host_api == JACK] or real or fitting
    if len(preferred) != 1:
        kind = f"with {inputs} inputs" if inputs else "to play on"
        raise HearprocError(f"Choose a device {kind}, with --device. {_offer(devices, real or fitting)}")
    if preferred[0].virtual and inputs:
        message = (
            f"No sound card has {inputs} free inputs, so ALSA's {preferred[0].name} is used, which claims them "
            "whatever the hardware. With PipeWire, run hearproc under pw-jack to reach the interface itself."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
    return preferred[0]


def _find(wanted: str, devices: list[Device], fitting: list[Device]) -> Device:
    """By number, by whole name, or by words from the name and the host API."""
    words = wanted.lower().split()
    matches = [each for each in devices if wanted.lower() in (str(each.number), each.name.lower())]
    if not matches and not wanted.isdigit():
        matches = [each for each in devices if all(word in f"{each.name} {each.host_api}".lower() for word in words)]
    if not matches:
        raise HearprocError(f"There is no audio device {wanted}. {_offer(devices, fitting)}")
    if len(matches) > 1:
        listed = "".join(f"\n  {each}" for each in matches)
        raise HearprocError(f"The device name {wanted} is ambiguous. Give the number of one of these:{listed}")
    return matches[0]


def _supports(route: Route) -> bool:
    sounddevice, rate = portaudio(), route.sample_rate
    try:
        checks = sounddevice.check_input_settings, sounddevice.check_output_settings
        for check, device, channels in zip(checks, route[:2], route.channels, strict=True):
            if channels:
                check(device.number, channels, "float32", extra_settings(device.host_api), rate)
    except sounddevice.PortAudioError:
        return False
    return LOWEST_RATE <= rate <= HIGHEST_RATE
