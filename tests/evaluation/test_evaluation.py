import json

import h5py
import numpy as np
import pytest
import soundfile
from helpers import MARKS, cli, db, import_file, noise
from pyroomacoustics.experimental import measure_rt60
from scipy.signal import fftconvolve

import hearproc
from hearproc.engine.acoustics import head_of
from hearproc.engine.runs import enhance_array
from hearproc.evaluation.components import component_scores, trace
from hearproc.evaluation.cues import hermitian_angle, interaural_differences, oracle_rtf
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.render import simulate
from hearproc.evaluation.simulation.room import BuiltInRoom, sphere_ears

SHORT = {"duration_s": 2, "targets": [{"active_s": [1, 2], "azimuth_deg": 90}], "interferers": [], "babble.talkers": 2}


def room(**settings):
    return BuiltInRoom(Room(**settings), sphere_ears(head_of(hearproc.load_config())), np.random.default_rng(0))


def cues_of(response):
    return interaural_differences(fftconvolve(noise(32000, 1), response[:, :2], axes=0))


@pytest.mark.parametrize("t60_s", [0.3, 0.51, 0.9])
def test_the_room_has_the_reverberation_time_asked_for(t60_s):
    assert measure_rt60(room(t60_s=t60_s).response(0, 2)[:, 0], 16000, 30) == pytest.approx(t60_s, rel=0.08)


def test_the_sphere_has_a_real_heads_cues(shared):
    for azimuth in -120, -90, -45, 0, 30, 60:
        levels, time = cues_of(room(t60_s=0).response(azimuth, 2))
        real_levels, real_time = cues_of(soundfile.read(shared / f"data/responses/anechoic_az_{azimuth}.wav")[0])
        assert abs(time - real_time) < 80
        assert abs(levels - real_levels).mean() < 4.5


def test_cues_of_a_planted_delay_and_gain_are_recovered():
    response = np.zeros((10, 2))
    response[5, 0], response[1, 1] = 0.5, 1
    levels, time = cues_of(response)
    assert levels == pytest.approx(6.02, abs=0.1)
    assert time == pytest.approx(250, abs=4)
    planted = np.fft.rfft(response, 512, axis=0)
    assert hermitian_angle(oracle_rtf(response, 512), 3j * planted) < 0.5
    assert hermitian_angle(np.array([[1, 0]]), np.array([[1, 1j]])) == pytest.approx(45)


def test_a_scene_has_its_ratios_and_times(scene):
    target, interferer, babble = (x[:, :2] for x in scene.components.values())
    assert db(target[32000:], interferer[32000:]) == pytest.approx(0, abs=0.3)
    assert db(target[32000:], babble[32000:]) == pytest.approx(5, abs=0.3)
    assert not target[:32000].any()
    assert not interferer[:16000].any()
    assert (scene.marks.noise, scene.marks.interferers) == ((0, 1), [(1, 2)])


def test_the_seed_decides_the_scene(tmp_path):
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        simulate("demo", tmp_path / name, SHORT | {"seed": seed})
    a, b, c = (Scene(tmp_path / name).mix for name in "abc")
    assert np.array_equal(a, b)
    assert db(a - c, a) > 0


def test_measured_responses_and_speech_are_used(tmp_path):
    responses = np.zeros((2, 2, 64))
    responses[0, :, 20], responses[1, :, 20] = (1, 0.1), (0.1, 1)
    with h5py.File(tmp_path / "head.sofa", "w") as sofa:
        sofa["Data.IR"], sofa["Data.SamplingRate"] = responses, [48000.0]
        sofa["SourcePosition"] = [[90.0, 0, 1], [270, 0, 1]]
    soundfile.write(tmp_path / "left.wav", responses[0].T, 16000)
    soundfile.write(tmp_path / "words.wav", noise(8000, 1), 16000)
    (tmp_path / "scene.yaml").write_text(
        "duration_s: 2\nsnr_db: null\nsofa: head.sofa\n"
        "targets: [{active_s: [1, 2], azimuth_deg: 80}]\n"
        "interferers: [{active_s: [0, 2], azimuth_deg: 0, response: left.wav, speech: [words.wav]}]"
    )
    cli("simulate", tmp_path / "scene.yaml", tmp_path / "out")
    target, interferer, _ = Scene(tmp_path / "out").components.values()
    assert db(target[:, 1], target[:, 0]) == pytest.approx(20, abs=0.1)
    assert np.corrcoef(interferer[20:8020, 0], noise(8000, 1)[:, 0])[0, 1] > 0.999


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"duration_s": 1.5}, "ends after"),
        ({"snr": 3}, "Did you mean snr_db"),
        ({"sofa": "demo.yaml"}, "SOFA"),
        ({"targets": [{"active_s": [0, 1], "azimuth_deg": 0, "speech": ["none.wav"]}]}, "none.wav"),
    ],
)
def test_a_wrong_scene_names_the_cause(tmp_path, overrides, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        simulate("demo", tmp_path, SHORT | overrides)


def test_evaluate_agrees_with_the_independent_scorer(shared, tmp_path):
    folder, output = shared / "scenes" / "office", tmp_path / "out.wav"
    cli("process", folder / "mix.flac", output, "--config", "paper", "--noise", "0:1", "--interferer", "1:2")
    ours = json.loads(cli("evaluate", folder, output, "--json", "--no-mbstoi"))
    for key, value in (
        import_file(shared / "tools" / "score.py").improvements(folder, soundfile.read(output)[0]).items()
    ):
        assert ours[key] == pytest.approx(value, abs=0.001)


@pytest.mark.parametrize("preset", ["paper", "quality"])
def test_components_go_through_the_very_filters_of_the_mix(scene, preset):
    config = hearproc.load_config(preset)
    outputs = trace(scene, config, MARKS).outputs
    assert np.array_equal(outputs["mix"], enhance_array(config, scene.mix, MARKS))
    assert db(outputs["target"] + outputs["interferer"] + outputs["noise"] - outputs["mix"], outputs["mix"]) < -80


def test_bypass_reduces_nothing(scene):
    scores = component_scores(scene, trace(scene, hearproc.load_config("bypass"), MARKS))
    for key in "noise_reduction_db", "interferer_reduction_db", "interferer_ild_error_db", "interferer_itd_error_us":
        assert scores[key] == pytest.approx(0, abs=1e-3)


def test_evaluate_warns_of_other_settings(scene):
    with pytest.warns(hearproc.HearprocWarning, match="another run"):
        cli("evaluate", scene.folder, scene.folder / "reference.flac", "--config", "bypass", "--no-mbstoi")
