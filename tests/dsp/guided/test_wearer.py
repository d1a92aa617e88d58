"""The guided presets with no hint, for a wearer who moves, converses and speaks."""

import numpy as np
import pytest
from helpers import db, noise, tone

import hearproc
from hearproc.engine.runs import enhance_array, prepare
from hearproc.engine.schedule import Marks
from hearproc.evaluation.metrics import both_ears, level_db
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.render import simulate

pytestmark = pytest.mark.parametrize("preset", ["default", "quality"])


def simulated(tmp_path_factory, name, overrides):
    folder = tmp_path_factory.mktemp(name)
    simulate(name, folder, overrides)
    return Scene(folder)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return simulated(tmp_path_factory, "table", {"babble.talkers": 8})


@pytest.fixture(scope="module")
def restless(tmp_path_factory):
    return simulated(tmp_path_factory, "restless", {"babble.talkers": 8})


@pytest.fixture(scope="module", params=[0.6, 5])
def lone(request, tmp_path_factory):
    talker = {"active_s": [0, 4], "azimuth_deg": 0, "distance_m": request.param}
    settings = {"duration_s": 4, "snr_db": None, "targets": [talker], "interferers": [], "room.size_m": [12, 8, 3]}
    return simulated(tmp_path_factory, "demo", settings)


def enhanced(preset, mix, marks=None):
    return enhance_array(hearproc.load_config(preset), mix, marks or Marks())


def span(start_s, end_s):
    return slice(round(start_s * 16000), round(end_s * 16000))


def test_every_partner_at_a_table_is_kept_from_their_first_word(table, preset):
    output = enhanced(preset, table.mix)
    assert score(table, output)["stoi"] > 0.14
    whole, first = (
        [both_ears(level_db, table.reference[part], output[part]) for part in parts]
        for parts in zip(
            *((span(a, b), span(a, a + 0.7)) for a, b in (each.active_s for each in table.targets)), strict=True
        )
    )
    assert np.mean(whole) > -2
    assert min(whole) > -6
    assert np.median(first) > -3  # a partner can start at over 85°, while the head is still turned to the last


def test_the_own_voice_passes_at_a_steady_level(table, preset):
    output, own = enhanced(preset, table.mix), table.components["own_voice"][:, :2]
    pieces = [span(t, t + 0.1) for start, end in table.own_voice_s for t in np.arange(start, end - 0.1, 0.1)]
    levels = [db(output[piece], own[piece]) for piece in pieces if db(own[piece], table.mix[piece, :2]) > -0.5]
    assert len(levels) > 20
    assert -3 < min(levels) <= max(levels) < 3
    assert np.std(levels) < 1


def test_the_talker_is_found_through_head_turns(restless, preset):
    engine, errors = prepare(hearproc.load_config(preset), 16000, Marks()), []
    yaw_deg = np.array(restless.yaw_deg)
    output = []
    for number, block in enumerate(restless.mix.reshape(-1, 1600, 4), 1):
        output.append(engine.run(block))
        errors.append(abs(engine.chain.guide.attention.talker_deg + yaw_deg[10 * number - 1]))
    assert np.percentile(errors[25:], 80) < 15
    scores = score(restless, np.roll(np.concatenate(output), -engine.latency_samples, axis=0))
    assert scores["stoi"] > 0.17
    assert scores["level_db"] > -2


def test_a_look_is_narrower_than_no_hint(table, preset):
    aside = [span(*target.active_s) for target in table.targets if target.azimuth_deg > 40]
    free, narrow = enhanced(preset, table.mix), enhanced(preset, table.mix, Marks(looks=[(-50, 0)]))
    reference, free, narrow = (np.concatenate([x[part] for part in aside]) for x in (table.reference, free, narrow))
    assert both_ears(level_db, reference, narrow) < both_ears(level_db, reference, free) - 5


@pytest.mark.parametrize("before", ["nothing", "hiss", "silence", "hum", "music"])
def test_a_lone_talker_is_kept_from_the_first_second_whatever_came_before(lone, preset, before):
    level, length = lone.mix.std(), 12 * 16000
    notes = np.concatenate(
        [sum(tone(k * 220 * 2 ** (n * 5 % 12 / 12), 0.5, level / k) for k in (1, 2, 3)) for n in range(24)]
    )
    leads = {
        "nothing": np.zeros((0, 4)),
        "hum": tone(100, 12, level) * [1, 0.9, 1, 0.9],
        "music": notes * [1, 0.7, 1, 0.7],
    }
    sound = np.concatenate([leads.get(before, np.zeros((length, 4))), lone.mix])
    sound += noise(len(sound), level=level / 100) * (before != "silence")
    output = enhanced(preset, sound)[-len(lone.mix) :]
    for part in span(0, 1), span(1, 4):
        assert abs(both_ears(level_db, lone.reference[part], output[part])) < 3
