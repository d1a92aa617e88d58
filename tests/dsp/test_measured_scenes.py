"""Quality floors on measured rooms. test_evaluation.py holds these measures to an independent scorer."""

from functools import cache

import numpy as np
import pytest

import hearproc
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.components import component_scores, trace
from hearproc.evaluation.cues import cue_errors
from hearproc.evaluation.metrics import MEASURES, both_ears, intelligibility, level_db
from hearproc.evaluation.scene import Scene

load = cache(Scene)


def measure(scene, key, sound):
    return both_ears(MEASURES.get(key, level_db), scene.reference[scene.start :], sound[scene.start :].astype(float))


@cache
def unprocessed(scene, key):
    return measure(scene, key, scene.mix) if key in MEASURES else 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "overrides", "told", "floors"),
    [
        ("paper", {}, "marks", {"fwssnr_raw": 5, "srr": 3, "stoi": 0, "si_sdr": 0.4, "level_db": -7.8}),
        ("paper", {"beamformer.time_constant_s": 1.5}, "marks", {"stoi": 0.08, "fwssnr": 1.25, "level_db": -4}),
        ("quality", {}, "marks", {"stoi": 0.213, "si_sdr": 7.5, "fwssnr": 2.77, "level_db": -2.2}),
        ("quality", {}, "looks", {"stoi": 0.222, "si_sdr": 7.6, "fwssnr": 2.52, "level_db": -2.4}),
        ("default", {}, "marks", {"stoi": 0.184, "si_sdr": 6.1, "fwssnr": 2.0, "level_db": -3}),
        ("default", {}, "looks", {"stoi": 0.197, "si_sdr": 6.5, "fwssnr": 1.89, "level_db": -3}),
    ],
)
def test_measured_scenes_reach_their_floors(shared, preset, overrides, told, floors):
    config, scenes = hearproc.load_config(preset, overrides), map(load, (shared / "scenes").iterdir())
    outputs = {scene: enhance_array(config, scene.mix, getattr(scene, told)) for scene in scenes}
    for key, floor in floors.items():
        assert np.mean([measure(scene, key, y) - unprocessed(scene, key) for scene, y in outputs.items()]) >= floor, key


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["default", "quality"])
def test_after_marks_a_distant_talker_at_the_side_is_held(shared, preset):
    scene = load(shared / "scenes" / "far")
    output, aside = enhance_array(hearproc.load_config(preset), scene.mix, scene.marks), scene.targets[1].samples
    assert both_ears(level_db, scene.reference[aside], output[aside].astype(float)) > -4


@pytest.mark.parametrize("preset", ["default", "quality"])
@pytest.mark.parametrize("look_deg", [0, -10])
def test_a_lone_talker_far_off_in_a_reverberant_room_comes_to_no_harm(shared, preset, look_deg):
    alone, reference = load(shared / "scenes" / "far").lone_talker(30)
    output = enhance_array(hearproc.load_config(preset), alone, Marks(looks=[(look_deg, 0)])).astype(float)
    assert both_ears(intelligibility, reference, output) > both_ears(intelligibility, reference, alone) - 0.01
    assert abs(both_ears(level_db, reference, output)) < 2


@pytest.mark.parametrize(
    "room", ["office", pytest.param("cafeteria", marks=pytest.mark.slow), pytest.param("far", marks=pytest.mark.slow)]
)
def test_an_interferer_is_heard_where_it_is(shared, room):
    scene = load(shared / "scenes" / room)
    traced = trace(scene, hearproc.load_config(), scene.looks)
    scores, before = component_scores(scene, traced), scene.components["interferer"][:, :2]
    # In `far` it loses its ITD while the talker is at 115°: a known limit, which docs/results.md states.
    for target in scene.targets[:1] if room == "far" else scene.targets:
        assert cue_errors(before[target.samples], traced.outputs["interferer"][target.samples])[1] <= 150
    assert scores["interferer_ild_error_db"] <= 3
    assert scores["interferer_reduction_db"] >= 10
