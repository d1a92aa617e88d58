"""The Processor as a stream: blocks, delay, resampling, controls and the limiter."""

import numpy as np
import pytest
from helpers import PRESETS, db, noise, processor, tone
from hypothesis import given
from hypothesis import strategies as st

import hearproc
from hearproc.devices.latency import measured_delay
from hearproc.dsp.control_table import Control
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Event, Marks

RATES = (8000, 11025, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)


@pytest.mark.parametrize("hop", [32, 256])
def test_bypass_reconstructs_its_input(hop):
    stream, x = processor("bypass", {"stft.hop_samples": hop}), noise(8000)
    y = stream.process(x)
    assert y.dtype == np.float32
    assert abs(y[stream.latency_samples :] - x[: -stream.latency_samples, :2]).max() < 1e-6


@pytest.mark.parametrize(
    ("preset", "rate"), [("paper", 16000), ("default", 48000), ("quality", 44100), ("paper", 8000)]
)
def test_output_does_not_depend_on_block_size(preset, rate):
    x, outputs = noise(rate), []
    for cuts in [], np.sort(np.random.default_rng(0).integers(0, rate, 400)), np.arange(rate // 2, rate // 2 + 700):
        stream = processor(preset, rate=rate)
        stream.calibrate((0, 0.3), [(0.3, 0.6)])
        outputs.append(np.concatenate([stream.process(block) for block in np.split(x, cuts)]))
    assert outputs[0].any()
    assert all(np.array_equal(outputs[0], other) for other in outputs[1:])


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("preset", PRESETS)
def test_latency_samples_is_the_measured_delay(preset, rate):
    assert processor(preset, rate=rate).latency_samples == measured_delay(hearproc.load_config(preset), rate)


def test_default_has_hearing_aid_delay():
    algorithm_ms = processor("default").latency_samples / 16
    assert algorithm_ms <= 5
    for preset in "default", "unprocessed", "cardioid", "fixed":
        assert processor(preset, rate=48000).latency_samples / 48 == algorithm_ms
    assert processor("quality").latency_samples <= 512


@pytest.mark.parametrize("rate", [32000, 44100, 48000, 96000])
def test_resampling_is_flat_in_the_passband_and_rejects_aliases(rate):
    narrow = {"stft.full_band": False}
    for frequency in 100, 1000, 3100, 5700, 6000:
        stream, x = processor("bypass", narrow, rate), tone(frequency, 0.3, 0.5, rate)
        late = stream.process(x)[stream.latency_samples :][rate // 10 :]
        assert db(late - x[rate // 10 : -stream.latency_samples, :2], late) < -25  # within 0.5 dB, and in phase
    for frequency in 8010, 8200, 8500, 9000, 12000, 15900:
        x = tone(frequency, 0.3, 0.5, rate)
        assert db(processor("bypass", narrow, rate).process(x)[rate // 10 :], x[rate // 10 :, :2]) < -60
    for frequency in 3000, 6000, 7000, 7900:
        y = processor("bypass", narrow, rate).process(tone(frequency, 0.3, 0.5, rate))[-rate // 10 :, 0]
        amplitudes = abs(np.fft.rfft(y)) * 2 / len(y)
        assert np.delete(amplitudes, frequency // 10).max() < 0.5e-3


def test_reset_makes_a_processor_new():
    stream, x = processor("default"), noise(4000)
    first = stream.process(x)
    stream.look(60, after_s=0.1)
    stream.reset()
    assert np.array_equal(stream.process(x), first)


def test_channels_are_mapped_and_trimmed():
    stream, x = (
        processor("bypass", {"microphones": {"channels": [5, 7, 6, 8], "trims_db": [0, -6, 0, 0]}}),
        noise(2000, 8),
    )
    assert np.allclose(stream.process(x)[512:], x[:-512, [4, 6]] * [1, 10 ** (-6 / 20)], atol=1e-6)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (np.zeros((4, 100)), "transposed"),
        (np.zeros((100, 2)), r"needs \(frames, 4\)"),
        (np.zeros(100), r"shape \(100,\)"),
        (np.zeros((100, 4), np.int16), "int16"),
    ],
)
def test_a_wrong_array_is_refused(block, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        processor("bypass").process(block)


@pytest.mark.parametrize("rate", [0, 7999, 44100.5, 10**9, "48000", float("nan")])
def test_a_wrong_rate_is_refused(rate):
    with pytest.raises(hearproc.HearprocError, match="sample rate"):
        processor("bypass", rate=rate)


@pytest.mark.filterwarnings("ignore::hearproc.HearprocWarning")
@given(
    preset=st.sampled_from(PRESETS),
    rate=st.sampled_from([16000, 44100]),
    level=st.sampled_from([1e-38, 1e-9, 0.1, 1, 1e4, 1e37]),
    spikes=st.lists(st.tuples(st.integers(0, 2999), st.floats(width=32)), max_size=20),
    volume_db=st.floats(-20, 40),
    table_gain_db=st.floats(-40, 75),
    maximum_db_spl=st.floats(40, 140),
)
def test_no_sample_passes_the_ceiling(preset, rate, level, spikes, volume_db, table_gain_db, maximum_db_spl):
    table = {"frequencies_hz": [1000], "levels_db_spl": [65], "left_db": [[table_gain_db]], "right_db": [[0]]}
    settings = {"output.volume_db": volume_db, "levels.max_output_db_spl": maximum_db_spl}
    x = noise(3000, level=level)
    for index, value in spikes:
        x[index, index % 4] = value
    y = processor(preset, settings | {"fitting": {"rule": "table", "table": table}}, rate).process(x)
    assert abs(y.astype(float)).max() <= 10 ** (min(maximum_db_spl - 100, -0.1) / 20)


def test_limiter_keeps_the_level_difference():
    y = processor("bypass", {"output.volume_db": 30}).process(tone(500, 0.5, 0.5) * [1, 0.25, 1, 1])[4000:]
    assert abs(y).max() > 0.98
    assert db(y[:, 0], y[:, 1]) == pytest.approx(12.04, abs=0.01)


def run_with(preset, x, *events):
    engine = prepare(hearproc.load_config(preset), 16000, Marks((0, 1), [(1, 2)]))
    engine.add_events(Event(*event) for event in events)
    return engine.run(x), engine


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_b_switches_to_the_front_microphones_at_the_same_delay(scene, preset):
    y, engine = run_with(preset, scene.mix[:64000], (48000, Control.BYPASS, 1))
    front = np.roll(scene.mix[:64000, :2], engine.latency_samples, axis=0)
    assert db(y[40000:48000] - front[40000:48000], y[40000:48000]) > -6
    assert abs(y[50000:] - front[50000:]).max() < 1e-6


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(
    ("control", "value"),
    [
        (Control.BYPASS, 1),
        (Control.MUTE, 1),
        (Control.VOLUME_DB, 10),
        (Control.P, 2),
        (Control.TIME_CONSTANT_S, 1),
        (Control.INTERFERER_GAIN_DB, 0),
    ],
)
def test_a_control_takes_effect_gradually(scene, preset, control, value):
    x, at = scene.mix[:64000], 48007
    steady, changed = run_with(preset, x)[0], run_with(preset, x, (at, control, value))[0]
    difference = abs(changed - steady).max(axis=1)
    onset = np.flatnonzero(difference)[0]
    assert onset >= at
    assert difference[onset : onset + 8].max() < 0.05 * difference[onset : onset + 4000].max()


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_freeze_stops_all_learning(scene, preset):
    _, engine = run_with(preset, scene.mix[:48000], (40000, Control.FREEZE, 1))
    paper, guide = engine.chain.beamformer, engine.chain.guide
    learnt = paper.wpe.upper, paper.lcmp.filters, guide.target.speech, guide.target.noise
    before = [array.copy() for array in learnt]
    assert engine.run(scene.mix[48000:56000]).any()
    assert all(map(np.array_equal, before, learnt))


def test_the_reset_control_forgets_the_calibration(scene):
    y, engine = run_with("paper", scene.mix[:64000], (48000, Control.RESET, 1))
    assert abs(y[50000:] - scene.mix[50000 - 512 : 64000 - 512, :2]).max() < 1e-6
    assert engine.faults()["bin_resets"] == 0
