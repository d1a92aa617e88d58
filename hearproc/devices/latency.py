"""Measuring delay and callback time: with no hardware, and round a loopback."""

import time
from contextlib import closing
from typing import Any

import numpy as np
from scipy.signal import butter, correlate, sosfilt

from hearproc.devices.callback import compiled_callback, make_link
from hearproc.devices.lineup import for_live
from hearproc.devices.routes import Route
from hearproc.devices.stream import Stream
from hearproc.devices.workers.crew import Crew
from hearproc.devices.workers.deadlines import block_times
from hearproc.dsp import RATE
from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.state import pin
from hearproc.engine.core import Engine
from hearproc.engine.programs import FIRST_NAME, Programs
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Event, Marks
from hearproc.engine.stages import delay_of, python_places, timing_of
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.presets import at_unit_gain, revise

PERIODS = (32, 64, 128, 256, 512)
SAFE_SHARE = 0.5  # of the period, at p99.9; the rest is for the driver and the scheduler
USUAL_PERIOD = 128  # for a deadline that is chosen with no device
_PROBE_S, _PROBE_DBFS, _LONGEST_TRIP_S = 1.0, -30, 0.5
_CLEAREST_CHANCE_PEAK = 12  # times the correlation's RMS


def _probe(sample_rate: int) -> np.ndarray:
    """Noise within the passband, then silence while it comes back."""
    noise = np.random.default_rng(0).standard_normal(round(_PROBE_S * sample_rate))
    noise = sosfilt(butter(4, (200, min(sample_rate, RATE) * 0.3), "bandpass", fs=sample_rate, output="sos"), noise)
    return np.pad(noise * 10 ** (_PROBE_DBFS / 20) / noise.std(), (0, round(_LONGEST_TRIP_S * sample_rate)))


def _lag(sent: np.ndarray, received: np.ndarray) -> int | None:
    """By how many samples `received` trails `sent`, or None if it does not hold it."""
    longest = round(len(sent) * _LONGEST_TRIP_S / (_PROBE_S + _LONGEST_TRIP_S))
    likeness = abs(correlate(received, sent, method="fft")[len(sent) - 1 :][:longest])
    clear = likeness.max() > _CLEAREST_CHANCE_PEAK * np.sqrt(np.mean(likeness**2))
    return int(likeness.argmax()) if clear else None


def _probed_engine(config: Config, sample_rate: int) -> Engine:
    """The whole step runs, but the unprocessed side of A/B is heard, which has the same delay and keeps the probe."""
    engine = prepare(
        revise(at_unit_gain(config), {"feedback.enabled": False, "output.match_loudness": False}), sample_rate, Marks()
    )
    engine.add_events([Event(0, Control.BYPASS, 1)])
    return engine


def measured_delay(config: Config, sample_rate: int) -> int:
    """From the step's input to its output, in samples."""
    engine, probe = _probed_engine(config, sample_rate), _probe(sample_rate)
    lag = _lag(probe, engine.run(np.repeat(probe[:, None], engine.channels, axis=1))[:, 0])
    if lag is None:
        raise HearprocError("The probe did not come through this config, so its delay cannot be measured.")
    return lag


def callback_times(config: Config, sample_rate: int, period: int, duration_s: float) -> np.ndarray:
    """Seconds that each call of the real callback takes, called back to back on noise, once calibrated."""
    calibration_s = 0.6
    marks = Marks((0, 0.3), [(0.3, calibration_s)][: len(config.microphones.channels) - 2])
    engine = prepare(for_live(config), sample_rate, marks)
    for place in python_places(config):  # their time is a worker's
        engine.replace_relay(place, engine.relay_at(place)._replace(server=0))
    programs = Programs({FIRST_NAME: engine})
    link = make_link(programs, max(config.output.channels))
    link.opened[0] = 1
    words, call = pin(link), compiled_callback().ctypes
    noise = np.random.default_rng(0).normal(0, 0.03, (sample_rate // period, period, engine.channels)).astype("f")
    output = np.zeros((period, link.outputs), np.float32)
    times = np.zeros(round((calibration_s + duration_s) * sample_rate / period))
    for number in range(len(times)):
        call(noise[number % len(noise)].ctypes.data, output.ctypes.data, period, 0, 0, words.ctypes.data)
        times[number] = link.timings[number % len(link.timings), 0]
    return times[round(calibration_s * sample_rate / period) :]


def _worker_row(config: Config, place: str) -> dict[str, Any]:
    timing, (median_ms, p99_ms) = timing_of(config, place), 1000 * np.percentile(block_times(config, place), [50, 99])
    times = {"block_ms": 1000 * timing.block / RATE, "deadline_ms": 1000 * timing.deadline / RATE}
    return {"place": place, **times, "median_ms": round(median_ms, 3), "p99_ms": round(p99_ms, 3)}


def benchmark(config: Config, sample_rate: int, duration_s: float) -> dict[str, Any]:
    delay = measured_delay(config, sample_rate)
    rows: list[dict[str, Any]] = []
    for period in PERIODS:
        # The work repeats exactly, and a stall of the system seldom hits the same call twice.
        runs = [callback_times(config, sample_rate, period, duration_s) for _ in range(2)]
        times = np.percentile(np.min(runs, axis=0), [50, 99, 99.9, 100])
        names = "median_us", "p99_us", "p99.9_us", "max_us"
        row = {name: round(1e6 * value, 1) for name, value in zip(names, times, strict=True)}
        rows.append({"period": period, **row, "share_of_deadline": round(times[2] * sample_rate / period, 4)})
    return {
        "delay_samples": delay,
        "delay_ms": 1000 * delay / sample_rate,
        "callbacks": rows,
        "workers": [_worker_row(config, place) for place in python_places(config)],
        "smallest_safe_period": next((row["period"] for row in rows if row["share_of_deadline"] <= SAFE_SHARE), None),
    }


def round_trip(config: Config, route: Route, period: int) -> dict[str, Any]:
    """Play a probe through the engine and out of the ears, and find it on a microphone input.

    The inputs are only listened to and never fed to the engine, so the loop cannot howl.
    """
    rate = route.sample_rate
    lead = rate // 2  # silence first, while the device settles
    engine, probe = _probed_engine(config, rate), _probe(rate)
    sound = np.repeat(np.pad(probe, (lead, 4 * rate))[:, None], engine.channels, axis=1)
    with (
        closing(Crew({FIRST_NAME: engine})),
        closing(Stream(Programs({FIRST_NAME: engine}), route, period, sound)) as stream,
    ):
        stream.start()
        stream.open_ears()
        while engine.clock < lead + len(probe):
            time.sleep(0.05)
            stream.check_alive()
    heard = stream.activity().frames[lead : lead + len(probe), :-2]
    lags = [lag for channel in heard.T if (lag := _lag(probe, channel)) is not None]
    if not lags:
        raise HearprocError(
            f"No loopback on {route.source.name}: the probe did not come back on inputs 1 to {engine.channels}. "
            f"Connect output {config.output.channels[0]} to input 1, and try again."
        )
    algorithm_ms = 1000 * (2 * config.stft.hop_samples + delay_of(config)) / RATE
    engine_ms, total_ms = 1000 * measured_delay(config, rate) / rate, 1000 * min(lags) / rate
    return {
        "round_trip_samples": min(lags),
        "round_trip_ms": total_ms,
        "algorithm_ms": algorithm_ms,
        "resampling_ms": engine_ms - algorithm_ms,
        "driver_ms": total_ms - engine_ms,
        "portaudio_claims_ms": stream.claimed_latency_s and 1000 * stream.claimed_latency_s,
        "period": stream.period,
        "xruns": stream.xruns,
    }
