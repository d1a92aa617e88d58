import numpy as np
import pytest
from ears import HEADROOM, amplitude, flat_gain, level_db_spl, on_all, thirds_db
from helpers import db, processor
from scipy.signal import butter, chirp, hilbert, sosfiltfilt

MPO = {"frequencies_hz": [250, 1000, 4000], "left_db_spl": [95, 100, 85], "right_db_spl": [90, 90, 105]}
LOWERED = {"fitting.lowering": {"start_hz": 2000, "ratio": 2}}
BANKS = [("unprocessed", 16000), ("unprocessed", 48000), ("bypass", 16000)]


def run(preset, rate, sound, settings):
    stream = processor(preset, HEADROOM | settings, rate)
    sound = on_all(sound) if sound.ndim == 1 else np.tile(sound, 2)
    return stream.process(np.pad(sound, ((0, stream.latency_samples), (0, 0))))[stream.latency_samples :]


def sine(hz, level, rate, seconds=0.5):
    return amplitude(level) * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)


def mpo_at(hz):
    return np.array(
        [np.interp(np.log(hz), np.log(MPO["frequencies_hz"]), MPO[f"{ear}_db_spl"]) for ear in ("left", "right")]
    ).T


@pytest.mark.parametrize(("preset", "rate"), BANKS)
@pytest.mark.parametrize("more", [{}, {"output.volume_db": 10}, {"levels.output_db_spl": 120}])
def test_a_loud_tone_comes_out_at_the_mpo(preset, rate, more):
    for hz in 250, 440, 1000, 2700, 4000, 6000:
        output = run(preset, rate, sine(hz, 90, rate), {**flat_gain(25), "fitting.mpo": MPO, **more})
        level = level_db_spl(output[rate // 4 : -rate // 20]) + more.get("levels.output_db_spl", 130) - 130
        assert level == pytest.approx(mpo_at(hz), abs=1), hz


def test_the_mpo_holds_at_the_eardrum_and_leaves_softer_sound_alone():
    earphones = {"levels.earphones": {"frequencies_hz": [500, 2000], "left_db": [0, 12], "right_db": [0, -4]}}
    output = run("unprocessed", 16000, sine(4000, 105, 16000), {"fitting.mpo": MPO, **earphones})
    assert level_db_spl(output[4000:-800]) + np.array([12, -4]) == pytest.approx([85, 105], abs=1)
    soft = sine(1000, 80, 16000)
    assert db(run("unprocessed", 16000, soft, {"fitting.mpo": MPO})[:, 0] - soft, soft) < -60


@pytest.mark.parametrize(("preset", "rate"), BANKS)
@pytest.mark.parametrize("length_s", [0.015, 0.04, 0.2])
def test_no_burst_passes_the_mpo_after_10_ms(preset, rate, length_s):
    for hz in 250, 600, 1000, 3000, 6000:
        for start in range(rate // 10, rate // 10 + rate // 60, rate // 250):
            burst = np.pad(sine(hz, 95, rate, length_s), (start, rate // 10))
            output = run(preset, rate, burst, {**flat_gain(25), "fitting.mpo": MPO})[start + rate // 100 :]
            assert (20 * np.log10(abs(output).max(axis=0)) + 130 - mpo_at(hz)).max() < 3, (hz, start)


@pytest.mark.parametrize(("preset", "rate"), BANKS)
@pytest.mark.parametrize("ends_hz", [(200, 6000), (6000, 200)])
@pytest.mark.parametrize("seconds", [0.5, 3])
def test_no_sweep_passes_the_mpo(preset, rate, ends_hz, seconds):
    time_s = np.arange(round(seconds * rate)) / rate
    sweep = amplitude(95) * chirp(time_s, ends_hz[0], seconds, ends_hz[1], "logarithmic", phi=-90)
    output = run(preset, rate, sweep, {**flat_gain(25), "fitting.mpo": MPO})
    over = (
        20 * np.log10(abs(output) + 1e-12) + 130 - mpo_at(ends_hz[0] * (ends_hz[1] / ends_hz[0]) ** (time_s / seconds))
    )
    assert over[rate // 100 :].max() < 3


def spectrum_db(sound, rate):
    """Of the last second, in steps of 1 Hz."""
    window = np.blackman(rate)
    return (
        20 * np.log10(abs(np.fft.rfft(sound[-rate - rate // 10 : -rate // 10] * window)) * 2 / window.sum() + 1e-15)
        + 130
    )


@pytest.mark.parametrize(("preset", "rate"), BANKS)
@pytest.mark.parametrize("hz", [2600, 4321, 6000])
def test_a_tone_is_lowered_at_its_level_and_alone(preset, rate, hz):
    spectrum, goal = spectrum_db(run(preset, rate, sine(hz, 70, rate, 1.3), LOWERED)[:, 0], rate), (2000 * hz) ** 0.5
    assert spectrum.argmax() == pytest.approx(goal, abs=2)
    assert spectrum.max() == pytest.approx(70, abs=1)
    assert spectrum[abs(np.arange(len(spectrum)) - goal) > 10].max() < 70 - 25


def test_sound_above_8_khz_is_lowered_too():
    assert spectrum_db(run("unprocessed", 48000, sine(12500, 70, 48000, 1.3), LOWERED)[:, 0], 48000).argmax() == 5000


@pytest.mark.parametrize(("preset", "rate"), BANKS[::2])
def test_sound_below_the_start_is_untouched(preset, rate):
    sound = sum(sine(hz, 70, rate) for hz in (300, 1000, 1700))
    assert db((run(preset, rate, sound, LOWERED)[:, 0] - sound)[1000:-1000], sound) < -30


@pytest.mark.parametrize(("preset", "rate"), BANKS)
@pytest.mark.parametrize("pitch_hz", [125, 210])
def test_a_harmonic_sound_does_not_warble(preset, rate, pitch_hz):
    harmonics = np.arange(pitch_hz, 6000, pitch_hz)
    spectrum = spectrum_db(run(preset, rate, sum(sine(hz, 60, rate, 1.3) for hz in harmonics), LOWERED)[:, 0], rate)
    goals, powers = np.minimum(harmonics, (2000 * harmonics) ** 0.5), 10 ** (spectrum / 10)
    near = abs(np.arange(len(spectrum))[:, None] - goals).min(axis=1) < 4
    assert 10 * np.log10(powers[2000:][~near[2000:]].sum() / powers[2000:][near[2000:]].sum()) < -17
    assert spectrum[np.round(goals[goals > 2200]).astype(int)] == pytest.approx(60, abs=2)


def test_an_s_keeps_its_level_its_timing_and_its_smoothness():
    hiss = sosfiltfilt(
        butter(6, (4500, 7000), "band", fs=16000, output="sos"), np.random.default_rng(0).normal(0, 1e-3, 48000)
    )
    hiss[:8000] = 0
    output = run("unprocessed", 16000, hiss, LOWERED)
    assert db(output[:, 0], hiss) == pytest.approx(0, abs=1.5)
    assert thirds_db(output, 16000, [3400])[0] > thirds_db(output, 16000, [5600])[0] + 30
    assert db(output[8000:8160, 0], hiss[8000:8160]) > -8
    swings = [np.std(10 * np.log10((x[9600:].reshape(-1, 800) ** 2).mean(axis=1))) for x in (output[:, 0], hiss)]
    assert swings[0] < 2.2 * swings[1]


def test_lowering_keeps_the_differences_between_the_ears():
    time_s = np.arange(8000) / 16000
    sound = amplitude(70) * np.stack(
        [np.sin(2 * np.pi * 5000 * time_s), 0.5 * np.sin(2 * np.pi * 5000 * time_s - 1)], 1
    )
    left, right = hilbert(run("unprocessed", 16000, sound, LOWERED), axis=0)[2000:6000].T
    assert np.mean(right / left) == pytest.approx(0.5 * np.exp(-1j), abs=0.02)
