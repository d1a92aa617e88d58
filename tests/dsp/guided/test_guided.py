"""The guided beamformer on simulated scenes."""

import numpy as np
import pytest
from helpers import db

import hearproc
from hearproc.dsp.guided.candidates import SHARPENED
from hearproc.dsp.guided.postfilter import HEADROOM
from hearproc.engine.runs import enhance_array, prepare
from hearproc.engine.schedule import Marks
from hearproc.evaluation.components import component_scores, trace
from hearproc.evaluation.metrics import both_ears, level_db, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.render import simulate

pytestmark = pytest.mark.parametrize("preset", ["default", "quality"])


def simulated(tmp_path_factory, **overrides):
    folder = tmp_path_factory.mktemp("guided")
    simulate("demo", folder, overrides | {"babble.talkers": 8})
    return Scene(folder)


def talker(start, end, azimuth, **more):
    return {"active_s": [start, end], "azimuth_deg": azimuth, "distance_m": 1.3, **more}


@pytest.fixture(scope="module")
def jumping(tmp_path_factory):
    return simulated(tmp_path_factory, targets=[talker(2, 8, 0), talker(8, 16, 75, voice="female")])


@pytest.fixture(scope="module")
def walking(tmp_path_factory):
    return simulated(tmp_path_factory, targets=[talker(2, 16, 0, walks_to_deg=90)])


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return simulated(tmp_path_factory, duration_s=8, snr_db=30, targets=[talker(0, 8, 0)], interferers=[])


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    talkers = {"targets": [talker(0, 5, 0)], "interferers": [talker(0, 5, -90)]}
    return simulated(tmp_path_factory, duration_s=5, room={"microphones": 8}, **talkers)


def gain_db(scene, output, start_s, end_s):
    span = slice(round(start_s * 16000), round(end_s * 16000))
    return both_ears(si_sdr, scene.reference[span], output[span]) - both_ears(
        si_sdr, scene.reference[span], scene.mix[span]
    )


def test_it_enhances_from_the_first_second_with_no_marks(scene, preset):
    output = enhance_array(hearproc.load_config(preset), scene.mix[32000:48000], Marks())
    assert gain_db(scene, np.pad(output, ((32000, 0), (0, 0))), 2, 3) > 1.5


def test_it_keeps_the_targets_cues_and_reduces_the_rest(scene, preset):
    traced = trace(scene, hearproc.load_config(preset), Marks())
    scores = score(scene, traced.outputs["mix"]) | component_scores(scene, traced)
    assert scores["stoi"] > 0.12
    assert scores["level_db"] > -4
    assert min(scores["noise_reduction_db"], scores["interferer_reduction_db"]) > 7
    assert scores["target_ild_error_db"] < 1
    assert scores["target_itd_error_us"] < 50


def test_a_look_chooses_the_other_talker(scene, preset):
    output = enhance_array(hearproc.load_config(preset), scene.mix[:128000], Marks(looks=[(-110, 0)]))
    other, ahead = (scene.components[name][:128000, :2] for name in ("interferer", "target"))
    assert both_ears(level_db, other, output) > both_ears(level_db, ahead, output) + 6


@pytest.mark.parametrize("told", ["marks", "looks"])
def test_the_gain_is_back_two_seconds_after_a_jump(jumping, preset, told):
    output = enhance_array(hearproc.load_config(preset), jumping.mix, getattr(jumping, told))
    assert gain_db(jumping, output, 10, 12) > max(3, gain_db(jumping, output, 12, 16) - 2)


def test_marks_follow_a_talker_who_walks(walking, preset):
    engine = prepare(hearproc.load_config(preset), 16000, walking.marks)
    output = engine.run(walking.mix)[engine.latency_samples :]
    assert 55 <= float(engine.chain.guide.attention.talker_deg) <= 105
    assert gain_db(walking, output, 10, 15) > 3


def test_marks_find_the_interferer_and_keep_it_down_while_it_talks_alone(scene, preset):
    engine, without_target = (
        prepare(hearproc.load_config(preset), 16000, scene.marks),
        scene.mix - scene.components["target"],
    )
    output = engine.run(without_target)
    found, unused = engine.chain.guide.attention.marked_votes
    assert abs(15 * found.argmax() - 250) <= 20
    assert not unused.any()
    assert db(output[32000:], without_target[32000:, :2]) < -8


def test_a_wrong_model_does_not_cancel_the_target(scene, preset):
    output = enhance_array(hearproc.load_config(preset), scene.mix * [1, 1, 10 ** (2 / 20), 1], Marks(looks=[(15, 0)]))
    scores = score(scene, output)
    assert scores["stoi"] > 0.1
    assert scores["level_db"] > -4.5


def test_a_lone_talker_comes_to_no_harm(alone, preset):
    scores = score(alone, enhance_array(hearproc.load_config(preset), alone.mix, Marks()))
    assert scores["stoi"] > -0.01
    assert abs(scores["level_db"]) < 2


@pytest.mark.parametrize("change_db", [-40, 9])
def test_the_level_makes_no_difference(scene, preset, change_db):
    config, x, gain = hearproc.load_config(preset), scene.mix[:80000], 10 ** (change_db / 20)
    usual = enhance_array(config, x, scene.marks)
    assert db(enhance_array(config, x * gain, scene.marks) / gain - usual, usual) < -30


@pytest.mark.parametrize("microphones", [2, 6, 8])
def test_other_microphone_counts_enhance_too(eight, preset, microphones):
    config = hearproc.load_config(preset, {"microphones.channels": list(range(1, microphones + 1))})
    assert gain_db(eight, enhance_array(config, eight.mix, Marks()), 2, 5) > 1.5


def test_the_post_filter_gain_keeps_to_its_floor(scene, preset):
    for settings, lowest in ({"floor_db": -6}, 0.501), ({"enabled": False}, 1):
        engine = prepare(hearproc.load_config(preset, {"postfilter": settings}), 16000, Marks())
        engine.run(scene.mix[:30000])
        weights = engine.chain.guide.postfilter.weights
        unsharpened = np.delete(weights, SHARPENED, axis=1).sum(axis=1)
        assert lowest - 0.001 < unsharpened.min() < lowest + 0.05
        assert weights.sum(axis=1).max() < lowest + (1 - lowest) * HEADROOM + 0.001
