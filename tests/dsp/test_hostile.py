"""Signals that break adaptive filters in the field."""

from functools import cache

import numpy as np
import pytest
from helpers import MARKS, PRESETS, db, tone

import hearproc
from hearproc.engine.runs import enhance_array, prepare
from hearproc.engine.schedule import Marks
from hearproc.evaluation.metrics import both_ears, fwssnr, level_db, si_sdr, srr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.render import simulate

ADAPTIVE = ("default", "quality", "paper")
START, END, RECOVERED = 4 * 16000, 7 * 16000, 12 * 16000
EVENTS = {
    "identical channels": lambda x: x[:, :1] + 0 * x,
    "dead microphone": lambda x: x * [1, 0, 1, 1],
    "tone": lambda x: tone(500, len(x) / 16000, 0.5),
    "dc": lambda x: x + 0.5,
    "clipping": lambda x: np.clip(30 * x, -1, 1),
    "click": lambda x: x + (np.arange(len(x)) == len(x) - 1)[:, None],
    "nan": lambda x: np.where(np.arange(len(x))[:, None] % 1000 < 100, [np.nan, np.inf, -np.inf, np.nan], x),
    "denormals": lambda x: x * 1e-38,
}


def told(preset):
    return MARKS if preset == "paper" else Marks()


def late_scores(scene, output):
    assert abs(output[RECOVERED:]).max() < 1.5 * abs(scene.mix[RECOVERED:]).max()
    return [both_ears(f, scene.reference[RECOVERED:], output[RECOVERED:]) for f in (si_sdr, fwssnr, srr, level_db)]


@cache
def undisturbed(scene, preset):
    scores = late_scores(scene, enhance_array(hearproc.load_config(preset), scene.mix, told(preset)))
    least_gain_db, least_level_db = {"default": (7.5, -1.5), "quality": (9, -1), "paper": (1, -7)}[preset]
    assert scores[0] > late_scores(scene, scene.mix[:, :2])[0] + least_gain_db  # or being back would mean little
    assert scores[3] > least_level_db
    return scores


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("preset", ["default", pytest.param("quality", marks=pytest.mark.slow), "paper"])
def test_scores_are_back_five_seconds_after_an_event(scene, preset, event):
    x = scene.mix.copy()
    x[START:END] = EVENTS[event](x[START:END])
    output = enhance_array(hearproc.load_config(preset), x, told(preset))
    assert late_scores(scene, output) == pytest.approx(undisturbed(scene, preset), abs=1)


@pytest.mark.parametrize("preset", ADAPTIVE)
def test_digital_silence_changes_nothing_that_was_learnt(scene, preset):
    """So its length does not matter; tools/soak.py runs ten minutes of it."""
    engine = prepare(hearproc.load_config(preset), 16000, told(preset))
    first, silence = engine.run(scene.mix[:END]), np.zeros((16384, 4))
    engine.run(silence)
    wpe, guide = engine.chain.beamformer.wpe, engine.chain.guide
    learnt = wpe.upper, wpe.diagonal, guide.target.speech, guide.target.noise, guide.network.context.memory
    before = [array.copy() for array in learnt]
    assert not any(engine.run(silence).any() for _ in range(5))
    assert all(map(np.array_equal, before, learnt))
    rest = engine.run(np.pad(scene.mix[END:], ((0, engine.latency_samples), (0, 0))))
    output = np.concatenate([first, rest])[engine.latency_samples :]
    assert late_scores(scene, output) == pytest.approx(undisturbed(scene, preset), abs=1)


@pytest.mark.parametrize("event", ["identical channels", "dead microphone", "tone"])
@pytest.mark.parametrize("preset", ADAPTIVE)
def test_a_lasting_fault_does_not_blow_up(scene, preset, event):
    engine, x = prepare(hearproc.load_config(preset), 16000, MARKS), EVENTS[event](scene.mix)
    assert db(engine.run(x), x[:, :2]) < 3
    assert engine.faults()["bin_resets"] == 0


@pytest.mark.parametrize("preset", ADAPTIVE)
def test_the_target_survives_a_dead_rear_microphone(scene, preset):
    output = enhance_array(hearproc.load_config(preset), scene.mix * [1, 1, 1, 0], told(preset))
    assert late_scores(scene, output)[3] > undisturbed(scene, preset)[3] - 3


@pytest.mark.parametrize("preset", ["default", "quality"])
def test_one_signal_on_all_channels_passes(scene, preset):
    x = EVENTS["identical channels"](scene.mix[:START])
    assert abs(db(enhance_array(hearproc.load_config(preset), x, Marks()), x[:, :2])) < 2


@pytest.mark.filterwarnings("ignore::hearproc.HearprocWarning")
@pytest.mark.parametrize("preset", ADAPTIVE)
@pytest.mark.parametrize("marks", [MARKS, Marks((0.5, 0.501), [(1.5, 1.52)])], ids=["silent", "short"])
def test_a_useless_calibration_still_lets_the_target_through(scene, preset, marks):
    x = scene.mix[:RECOVERED].copy()
    x[: 32000 * (marks == MARKS)] = 0
    output = enhance_array(hearproc.load_config(preset), x, marks)
    assert -14 < both_ears(level_db, scene.reference[END:RECOVERED], output[END:]) < 1
    assert db(output, x[:, :2]) < 0


@pytest.fixture(scope="module", params=["noise-free", "interferer behind the target"])
def awkward(request, tmp_path_factory):
    talker = {"active_s": [2, 8], "azimuth_deg": 0}
    others = [] if request.param == "noise-free" else [talker | {"active_s": [1, 8]}]
    folder = tmp_path_factory.mktemp("awkward")
    simulate("demo", folder, {"duration_s": 8, "snr_db": None, "targets": [talker], "interferers": others})
    return Scene(folder)


@pytest.mark.parametrize("preset", PRESETS)
def test_an_awkward_room_gives_no_burst_and_keeps_the_talker(awkward, preset):
    engine = prepare(hearproc.load_config(preset), 16000, MARKS)
    output, front = engine.run(awkward.mix)[engine.latency_samples :], awkward.mix[:, :2]
    assert max(db(output[k : k + 4000], front[k : k + 4000]) for k in range(32000, 124000, 4000)) < 2
    assert db(output, front) > {"paper": -8.5, "bypass": -0.1}.get(preset, -5.5)
    assert engine.faults()["bin_resets"] == 0


@pytest.mark.parametrize("preset", ADAPTIVE)
def test_a_bin_that_goes_wrong_resets_alone_and_is_counted(scene, preset):
    engine = prepare(hearproc.load_config(preset), 16000, told(preset))
    first, upper = engine.run(scene.mix[:END]), engine.chain.beamformer.wpe.upper
    upper[5, :, :, 3] = np.nan
    before = upper[5].copy()
    second = engine.run(scene.mix[END : END + 1024])
    assert engine.faults()["bin_resets"] == 1
    assert np.isfinite(upper).all()
    assert np.corrcoef(upper[5, :, :, 2].ravel(), before[:, :, 2].ravel())[0, 1] > 0.5
    rest = engine.run(np.pad(scene.mix[END + 1024 :], ((0, engine.latency_samples), (0, 0))))
    output = np.concatenate([first, second, rest])[engine.latency_samples :]
    assert late_scores(scene, output) == pytest.approx(undisturbed(scene, preset), abs=0.3)
    assert engine.faults()["bin_resets"] == 1


@pytest.mark.parametrize("fault", ["a dead microphone for 20 s", "hard clipping for 2 s"])
def test_what_a_long_or_harsh_fault_taught_is_gone_five_seconds_later(scene, fault):
    between = (
        np.tile(scene.mix[END:], (3, 1)) * [1, 1, 0, 1]
        if "dead" in fault
        else np.clip(300 * scene.mix[START:][:32000], -1, 1)
    )
    output = enhance_array(hearproc.load_config(), np.concatenate([scene.mix[:END], between, scene.mix[END:]]), Marks())
    assert late_scores(scene, output[len(between) :])[0] > undisturbed(scene, "default")[0] - 1
