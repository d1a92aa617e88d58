"""The canceller and the howl guard, in a simulated loop."""

import json

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, db, noise, processor
from kernels import call
from scipy.signal import butter, lfilter, resample_poly

import hearproc
from hearproc.devices.lineup import for_live
from hearproc.dsp.feedback.canceller import cancel_feedback, make_canceller
from hearproc.dsp.machine.lanes import LANES
from hearproc.engine.core import Engine
from hearproc.engine.state_file import load_state, save_state
from hearproc.evaluation.loop import disturbed_s, is_stable, margin_db, read_path, run_loop
from hearproc.evaluation.metrics import both_ears, intelligibility

LISTENER = ROOT / "examples" / "listener.csv"
ON = {"feedback.enabled": True}


def engine(preset, overrides=None, rate=16000, listener=None):
    return Engine(
        hearproc.load_config(preset, ON | {"output.volume_db": 20} | (overrides or {}), listener=listener), rate
    )


def leak(gain_db, seed=0):
    """(taps, 4): a short ringing path with its peak near 3 kHz, as an open ear has.

    At 20 dB of volume, the loop's gain peaks at `gain_db`.
    """
    ringing = noise(100, 4, seed) * np.exp(-np.arange(100) / 12)[:, None]
    path = lfilter(*butter(2, (2000, 4500), "bandpass", fs=16000), ringing, axis=0)
    return path * 10 ** (gain_db / 20 - 1) / abs(np.fft.rfft(path[:, :2], 1024, axis=0)).max()


@pytest.fixture(scope="module")
def speech(scene):
    """With the babble raised: a synthetic voice repeats itself more exactly than a real one, which biases the taps."""
    return 0.04 * (scene.mix + 2 * scene.components["noise"])[32000:192000]


def test_the_leak_is_the_convolution_of_the_taps():
    state, random = make_canceller(16000, 4), np.random.default_rng(0)
    state.delay[...], state.taps[...], state.played[...] = (
        5,
        *(random.normal(size=x.shape) for x in (state.taps, state.played)),
    )
    for now in range(2044, 2053):
        expected = (state.taps * state.played.take(now - 6 - np.arange(160), axis=0, mode="wrap")).sum(axis=0)
        assert call(cancel_feedback, state, now, np.zeros(LANES)) == pytest.approx(-expected, abs=1e-3)


@pytest.mark.parametrize(
    ("preset", "driver", "seed"), [("unprocessed", 96, 0), ("default", 470, 1), ("unprocessed", 24, 2)]
)
def test_it_finds_the_delay_and_holds_a_loop_that_would_howl(speech, preset, driver, seed):
    wanted, cancelling = engine(preset).run(speech), engine(preset)
    assert is_stable(run_loop(cancelling, speech, [(0, leak(12, seed))], driver), wanted, 16000)
    assert 0 <= driver - cancelling.chain.canceller.delay <= 64
    plain = engine(preset, {"feedback.enabled": False})
    assert not is_stable(run_loop(plain, speech, [(0, leak(12, seed))], driver), wanted, 16000)


@pytest.mark.parametrize("name", ["free", "phone"])
def test_default_holds_a_measured_path_14_db_past_its_limit(shared, name):
    sound = soundfile.read(shared / "scenes/cafeteria/mix.flac", start=32000, frames=160000)[0] * 0.03
    path = read_path(shared / "data" / "feedback" / f"{name}.wav", 4, 16000)
    path *= 0.5 / abs(np.fft.rfft(path[:, 0], 1024)).max()
    assert is_stable(run_loop(engine("default"), sound, [(0, path)], 80), engine("default").run(sound), 16000)


def test_it_recovers_from_a_jump_of_the_path_and_its_state_goes_on_bit_for_bit(speech, tmp_path):
    first, second = engine("default"), engine("default")
    ears = run_loop(first, speech[:-3], [(0, leak(6)), (80000, leak(8, 3))], 64)
    assert disturbed_s(ears[80000:], engine("default").run(speech[:-3])[80000:], 16000) <= 1
    save_state(first, tmp_path / "state")
    load_state(second, tmp_path / "state")
    assert second.chain.canceller.taps.any()
    assert np.array_equal(first.run(speech[:8000]), second.run(speech[:8000]))


@pytest.mark.parametrize("gain_db", [8, 15, 30])  # the last clips the inputs
def test_a_howl_that_cannot_be_cancelled_is_turned_down_within_0_3_s_and_stays_down_as_long(speech, gain_db):
    guarded = engine("unprocessed")
    ears = run_loop(
        guarded, speech[:64000], [(0, 0 * leak(0)), (32000, leak(gain_db))], 800
    )  # a delay that is out of reach
    onset = np.argmax(abs(ears[:, 0]) > 0.5)
    assert onset > 32000
    howling = abs(ears[onset : onset + 16000]).reshape(100, -1).max(axis=1) > 0.5  # in steps of 10 ms
    assert not howling[28:55].any()
    assert howling.mean() < 0.45
    assert guarded.chain.howl.howls


@pytest.mark.parametrize("preset", ["default", "unprocessed"])
def test_a_voice_that_the_limiter_holds_is_no_howl(scene, preset):
    fitted = engine(preset, {"fitting.rule": "fig6", "output.volume_db": 0}, listener=LISTENER)
    plain = engine(
        preset, {"fitting.rule": "fig6", "output.volume_db": 0, "feedback.enabled": False}, listener=LISTENER
    )
    ears, wanted = fitted.run(scene.components["target"]), plain.run(scene.components["target"])
    assert abs(ears).max() > 0.98
    assert db(ears - wanted, wanted) < -25
    assert (fitted.chain.howl.howls, fitted.chain.canceller.delay) == (0, -1)


def test_with_no_loop_it_changes_nothing(scene):
    assert np.array_equal(processor("default", ON).process(scene.mix), processor("default").process(scene.mix))


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("kind", ["note", "alarm", "music"])
def test_tones_come_through(kind, rate):
    time_s = np.arange(5 * rate) / rate
    pitches = {
        "note": 220,
        "alarm": 3100,
        "music": 196 * 2 ** (np.array([0, 4, 7, 12, 5])[(time_s * 2).astype(int) % 5] / 12),
    }
    phase = 2 * np.pi * np.cumsum(pitches[kind] * np.ones_like(time_s)) / rate
    wave = np.sin(phase) * (time_s % 1 < 0.6) if kind == "alarm" else sum(np.sin(k * phase) / k for k in range(1, 12))
    sound = 0.03 * wave[:, None] + noise(len(wave), level=3e-4)
    plain = processor("unprocessed", rate=rate).process(sound)
    assert np.array_equal(processor("unprocessed", ON, rate).process(sound), plain)


@pytest.mark.parametrize(("seed", "driver"), [(0, 40), (2, 40), (5, 24)])
def test_a_still_synthetic_talker_does_not_bias_the_taps(scene, seed, driver):
    sound = 0.04 * (scene.components["target"] + 0.03 * scene.components["noise"])[32000:192000]
    ears, wanted = (
        run_loop(engine("unprocessed"), sound, [(0, leak(14, seed))], driver),
        engine("unprocessed").run(sound),
    )
    assert is_stable(ears, wanted, 16000)
    assert both_ears(intelligibility, wanted[64000:].astype(float), ears[64000:]) > 0.92


@pytest.mark.parametrize(("seed", "gain_db", "driver"), [(3, 9, 48), (6, 9, 64), (11, 18, 64), (35, 18, 64)])
def test_a_ring_that_the_compressor_holds_ends_within_a_second(speech, seed, gain_db, driver):
    """FIG6 gives this listener's soft treble about 42 dB, and `leak` reckons with 20."""

    def fitted():
        return engine("unprocessed", {"fitting.rule": "fig6", "output.volume_db": 0}, listener=LISTENER)

    sound, paths = speech * 10 ** (-50 / 20) / speech.std(), [leak(gain_db - 22, seed + k) for k in (0, 1)]
    ears = run_loop(fitted(), sound, [(0, paths[0]), (80000, paths[1])], driver)
    assert disturbed_s(ears[80000:], fitted().run(sound)[80000:], 16000) <= 1


def test_it_is_on_only_live_with_a_listener():
    plain, fitted = hearproc.load_config(), hearproc.load_config(listener=LISTENER)
    assert [for_live(each).feedback.enabled for each in (plain, fitted)] == [False, True]
    assert not for_live(fitted, looped=False).feedback.enabled
    assert not Engine(fitted, 16000).chain.adapt


def test_the_command_measures_the_added_stable_gain(speech, tmp_path):
    soundfile.write(tmp_path / "sound.wav", speech[:112000], 16000, "FLOAT")
    soundfile.write(tmp_path / "path.wav", resample_poly(leak(-10)[:, ::2], 3, 1) / 3, 48000, "FLOAT")
    files = tmp_path / "sound.wav", tmp_path / "path.wav"
    result = json.loads(cli("feedback", *files, "--config", "unprocessed", "--json"))
    assert 26 <= result["margin_off_db"] <= 30
    assert result["added_stable_gain_db"] >= 12
    with pytest.raises(hearproc.HearprocError, match="must be an impulse response"):
        cli("feedback", files[0], files[0])


@pytest.mark.slow
def test_a_compressive_fitting_at_48_khz_gains_12_db_and_survives_a_telephone(shared):
    sound = resample_poly(soundfile.read(shared / "scenes/office/mix.flac", start=32000, frames=224000)[0], 3, 1) * 0.1
    free, phone = (read_path(shared / "data" / "feedback" / f"{name}.wav", 4, 48000) for name in ("free", "phone"))

    def fitted(enabled):
        return engine(
            "default", {"fitting.rule": "fig6", "feedback.enabled": enabled, "output.volume_db": 0}, 48000, LISTENER
        )

    off, on = (margin_db(fitted(enabled), sound, free, 192) for enabled in (False, True))
    scale = 10 ** ((off + 6) / 20)
    ears = run_loop(fitted(True), sound, [(0, scale * free), (384000, scale * phone)], 192)
    howl_s = disturbed_s(ears[384000:], fitted(False).run(sound)[384000:], 48000)
    assert on - off >= 12
    assert howl_s <= 1
