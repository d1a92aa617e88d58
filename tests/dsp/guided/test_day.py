"""The guided presets through the rest of a day, on sounds that are made up here and were not trained on."""

from functools import cache

import numpy as np
import pytest
from helpers import db, noise, processor
from scipy.signal import butter, lfilter, stft, welch

import hearproc
from hearproc.engine.acoustics import head_of
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.metrics import both_ears, level_db, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.motion import YAW_RATE, hear
from hearproc.evaluation.simulation.render import simulate
from hearproc.evaluation.simulation.room import BuiltInRoom, sphere_ears

RATE = 16000
PRESETS = pytest.mark.parametrize("preset", ["default", "quality"])


@cache
def room():
    return BuiltInRoom(Room(t60_s=0.4), sphere_ears(head_of(hearproc.load_config())), np.random.default_rng(0))


def placed(dry, azimuth_deg, level=0.02):
    heard = np.add(*hear(room(), dry, azimuth_deg, 2, np.zeros(len(dry) * YAW_RATE // RATE + 1)))
    return heard * level / heard.std() + noise(len(dry), level=level / 300)


def tune(seconds=8):
    time_s = np.arange(seconds * RATE) / RATE
    notes = np.array([0, 4, 7, 9, 7, 4, 5, 2])[(time_s * 2.5).astype(int) % 8]
    phases = [2 * np.pi * np.cumsum(hz * 2 ** (notes / 12)) / RATE for hz in (131, 330)]
    return sum(np.sin(k * phase) / k**1.5 for phase in phases for k in range(1, 9)) * np.exp(-3 * (time_s % 0.4))


def traffic(seconds=8):
    rush = lfilter(*butter(1, 400, fs=RATE), noise(seconds * RATE, 3), axis=0)
    return sum(placed(rush[:, k] * (1.3 + np.sin(np.arange(len(rush)) / RATE + 2 * k)), 20 + 120 * k) for k in range(3))


def wind(length):
    swell = np.exp(0.7 * np.sin(np.arange(length)[:, None] / RATE * [3, 4.1, 3, 4.1])) * [1, 0.4, 1, 0.4]
    gusts = lfilter(*butter(2, 300, fs=RATE), noise(length), axis=0) * swell
    return gusts / gusts.std()


def enhanced(preset, sound, marks=None, overrides=None):
    return enhance_array(hearproc.load_config(preset, overrides), sound, marks or Marks())


def passed_db(part, mix, output):
    """The gain where `part` leads the rest by 10 dB."""
    ours, whole, out = (abs(stft(x[:, :2].T, nperseg=256)[2]) for x in (part, mix, output))
    leads = ours > 3.2 * abs(stft((mix - part)[:, :2].T, nperseg=256)[2])
    return db(out[leads], whole[leads])


@PRESETS
@pytest.mark.parametrize("kind", ["music", "street"])
def test_with_nobody_to_listen_to_the_sound_passes_as_it_is(preset, kind):
    sound = placed(tune(), -30) if kind == "music" else traffic()
    assert both_ears(si_sdr, sound[3 * RATE :, :2], enhanced(preset, sound)[3 * RATE :]) > 20


@pytest.mark.parametrize(("preset", "marks"), [("focus", Marks()), ("default", Marks(looks=[(0, 0)]))])
def test_focus_and_a_look_suppress_it_all_the_same(preset, marks):
    assert db(enhanced(preset, traffic(), marks)[2 * RATE :], traffic()[2 * RATE :, :2]) < -8


@PRESETS
def test_it_holds_through_a_pause_of_5_s_and_then_lets_go_slowly(scene, preset):
    hum = np.tile(traffic(8), (3, 1))
    hum *= 0.5 * scene.components["target"].std() / hum.std()
    sound = hum + np.pad(scene.components["target"][2 * RATE : 7 * RATE], ((0, 19 * RATE), (0, 0)))
    output = enhanced(preset, sound)
    gains_db = [
        db(output[k : k + RATE // 2], sound[k : k + RATE // 2, :2])
        for k in range(5 * RATE + 4000, 23 * RATE, RATE // 2)
    ]
    assert max(gains_db[1:10]) < -8
    assert max(np.diff(gains_db)) < 4
    assert gains_db[-1] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
@PRESETS
@pytest.mark.parametrize("azimuth_deg", [95, -150])
def test_a_lone_talker_is_kept_and_helped_anywhere(tmp_path, preset, azimuth_deg):
    talker = {"active_s": [2, 8], "azimuth_deg": azimuth_deg, "distance_m": 1}
    alone = {"duration_s": 8, "snr_db": None, "targets": [talker], "interferers": [], "noises": [{"snr_db": 0}]}
    simulate("demo", tmp_path, alone)
    scene, first_word = Scene(tmp_path), slice(2 * RATE, 2 * RATE + 8000)
    output = enhanced(preset, scene.mix)
    assert score(scene, output)["stoi"] > 0.06
    assert score(scene, output)["level_db"] > -2
    assert both_ears(level_db, scene.reference[first_word], output[first_word]) > -4


def with_warning(scene, pitch_hz, sounding=1):
    """The warning, which comes from behind, and the conversation with it."""
    phase = 2 * np.pi * np.cumsum(pitch_hz) / RATE
    dry = (np.sin(phase) + 0.3 * np.sin(2 * phase)) * sounding
    warning = np.pad(placed(dry, 160, 2 * scene.components["target"].std()), ((6 * RATE, RATE), (0, 0)))
    return warning, scene.mix[: 10 * RATE] + warning


@PRESETS
@pytest.mark.parametrize("kind", ["siren", "smoke alarm"])
def test_a_warning_from_behind_gets_through_a_conversation(scene, preset, kind):
    time_s = np.arange(3 * RATE) / RATE
    pitch_hz = 900 + 300 * np.sin(2 * time_s) if kind == "siren" else 3150 + 0 * time_s
    warning, mix = with_warning(scene, pitch_hz, (time_s % 1 < 0.5) | (kind == "siren"))
    assert passed_db(warning, mix, enhanced(preset, mix)) > -3
    assert passed_db(warning, mix, enhanced("focus", mix)) < -8


@pytest.mark.parametrize("kind", ["two tones", "yelp"])
def test_so_does_a_siren_that_jumps_or_sweeps_as_a_voice_does(scene, kind):
    time_s = np.arange(3 * RATE) / RATE
    jumping_hz, sweeping_hz = np.where(time_s % 1.2 < 0.6, 435, 580), 650 + 850 * abs(2 * (3.3 * time_s % 1) - 1)
    warning, mix = with_warning(scene, sweeping_hz if kind == "yelp" else jumping_hz)
    assert passed_db(warning, mix, enhanced("default", mix)) > -5


@PRESETS
@pytest.mark.parametrize("talking", [False, True])
def test_wind_goes_down_whether_or_not_anyone_talks(scene, preset, talking):
    rest = scene.components["target"][2 * RATE : 10 * RATE] if talking else traffic()
    gusts = 4 * rest.std() * wind(len(rest))
    assert passed_db(gusts[RATE:], (rest + gusts)[RATE:], enhanced(preset, rest + gusts)[RATE:]) < -10


def test_clatter_goes_down_in_a_conversation(scene):
    time_s = np.arange(RATE // 2) / RATE
    knock = noise(len(time_s), 1)[:, 0] * np.exp(-time_s / 0.01)
    knock += sum(np.sin(2 * np.pi * hz * time_s) for hz in (2130, 3470, 5210)) * np.exp(-time_s / 0.03) / 50
    talker = scene.components["target"][2 * RATE : 10 * RATE]
    clatter = np.pad(placed(np.tile(knock, 12), 70, 1.4 * talker.std()), ((2 * RATE, 0), (0, 0)))
    with_gain, filters_alone = (
        passed_db(clatter, talker + clatter, enhanced("default", talker + clatter, None, {"postfilter.enabled": on}))
        for on in (True, False)
    )
    assert with_gain < min(-9, filters_alone - 4)


def test_the_signals_name_the_scene(scene):
    sounds = {"speech": scene.mix[: 5 * RATE], "music": placed(tune(4), 0), "wind": 0.05 * wind(3 * RATE)}
    for name, sound in sounds.items():
        stream = processor("default")
        stream.process(sound)
        signals = stream.signals()
        assert [each for each in ("speech", "music", "wind") if signals[each] > 0.5] == [name]
        assert signals["focus"] == (name == "speech")


def test_the_floor_is_a_live_control(scene):
    stream, levels_db = processor("focus"), []
    for floor_db in -6, -18:
        stream.set("floor_db", floor_db)
        levels_db.append(db(stream.process(traffic(4))[2 * RATE :], traffic(4)[2 * RATE :, :2]))
    assert 6 < levels_db[0] - levels_db[1] < 13


def test_the_gain_does_not_buzz_at_the_networks_rate(scene):
    stream, gains = processor("default"), []
    for block in scene.mix[2 * RATE : 10 * RATE].reshape(-1, 32, 4):
        stream.process(block)
        gains.append(stream._engine.chain.guide.postfilter.weights.sum(axis=1))
    hz, powers = welch(np.array(gains), 500, nperseg=256, axis=0)
    for peak_hz in 62.5, 125:
        apart_hz = abs(hz - peak_hz)
        assert 10 * np.log10(powers[apart_hz < 1].mean() / powers[(apart_hz > 5) & (apart_hz < 12)].mean()) < 3
