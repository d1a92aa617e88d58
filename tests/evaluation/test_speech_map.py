"""Verification with speech, and what a wearer is left with."""

import json

import numpy as np
import pytest
import soundfile
from ears import HEADROOM, on_all, speech_noise, thirds_db
from helpers import cli, db

import hearproc
from hearproc.evaluation.clarity import with_hearing_loss
from hearproc.evaluation.sii import SII_HZ, sii
from hearproc.evaluation.speech_map import MAP_RATE, built_in_speech, speech_map
from hearproc.evaluation.worn import Vent, through_vent

ROOMY = [f"--set=levels.{key}={value}" for key, value in HEADROOM["levels"].items()]


def test_the_sii_of_the_standards_examples():
    """Annex C.2 of ANSI S3.5-1997 as corrected, and the third-octave test case of its working group."""
    assert sii(np.full(18, 54.0), np.zeros(18), np.r_[40, 30, 20, np.zeros(15)]) == pytest.approx(0.851, abs=0.001)
    speech, noise = np.r_[90, 5, [40] * 12, [-10] * 4], np.r_[10, -10, -10, 75, [-10] * 10, [10] * 4]
    assert sii(speech, np.r_[90, np.zeros(17)], noise) == pytest.approx(0.445, abs=0.001)


def test_the_map_of_steady_noise_has_the_levels_that_the_rule_gives():
    audiogram = {"frequencies_hz": [250, 8000], "left_db_hl": [50, 50], "right_db_hl": [0, 0]}
    config = hearproc.load_config(
        "default",
        HEADROOM
        | {
            "fitting.audiogram": audiogram,
            "levels.open_ear": "free-field",
            "levels.earphones": {"frequencies_hz": [1000], "left_db": [5], "right_db": [0]},
        },
    )
    result, at = speech_map(config, speech_noise(65, MAP_RATE)[:, 0]), list(SII_HZ).index(1000)
    assert result.unaided_db_spl[0, :, at] == pytest.approx(np.array([50, 65, 80]) - 16.3 + 2.6, abs=0.5)
    assert result.aided_db_spl[0, :, at] - result.unaided_db_spl[0, :, at] == pytest.approx(24, abs=1)
    assert result.thresholds_db_spl[:, at] == pytest.approx([55.5, 5.5])
    assert 0 < result.peaks_db_spl[0, 1, at] - result.aided_db_spl[0, 1, at] < 3
    assert result.sii_unaided[1, 1] > 0.95
    assert result.sii_unaided[0, 1] < 0.3 < 0.6 < result.sii_aided[0, 1]


def test_the_command_prints_and_draws_the_map(tmp_path):
    arguments = "fitting", "--speech", "--listener", "N3", "--set=fitting.rule=camfit", *ROOMY
    result = json.loads(cli(*arguments, "--json", "--plot", tmp_path / "map.png"))
    aided, targets, peaks, valleys = (
        np.array(result[f"{name}_db_spl"])[..., 2:-1] for name in ("aided", "targets", "peaks", "valleys")
    )
    assert abs(aided - targets).max() < 6
    assert 15 < np.median(peaks - valleys) < 35
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    soundfile.write(tmp_path / "own.wav", speech_noise(65, 16000), 16000, "FLOAT")
    assert "SII unaided / aided: 0.0" in cli(*arguments, tmp_path / "own.wav")


def test_thresholds_lie_at_an_insert_earphones_zero():
    normal = {"frequencies_hz": [250, 8000], "left_db_hl": [0, 0], "right_db_hl": [0, 0]}
    result = speech_map(
        hearproc.load_config("default", {"fitting.audiogram": normal}), speech_noise(65, MAP_RATE)[:, 0]
    )
    assert result.thresholds_db_spl[0, np.isin(SII_HZ, [250, 500, 2000, 5000])] == pytest.approx(
        [17.5, 9.5, 11.5, 18.5]
    )


@pytest.mark.parametrize("slope", [0.09, 0.1, 0.13, 0.2])
def test_speech_meets_targets_that_are_only_a_little_compressive(slope):
    """From 55 to 90 dB SPL these gains change by little more than the 3 dB within which the attack is timed."""
    gains = [[30 + 35 * slope], [20 + 35 * slope], [20]]
    table = {"frequencies_hz": [1000], "levels_db_spl": [35, 55, 90], "left_db": gains, "right_db": gains}
    config = hearproc.load_config("default", HEADROOM | {"fitting.rule": "table", "fitting.table": table})
    result = speech_map(config, built_in_speech())
    assert abs(result.aided_db_spl - result.targets_db_spl)[..., 2:-1].max() < 6


@pytest.mark.parametrize("earphones", [None, {"frequencies_hz": [500, 3000], "left_db": [0, 9], "right_db": [0, 0]}])
@pytest.mark.parametrize("lowering", [None, {"start_hz": 1500, "ratio": 3}])
def test_loud_speech_reaches_the_mpo_that_is_drawn_and_does_not_pass_it(earphones, lowering):
    mpo = {"frequencies_hz": [1000], "left_db_spl": [90], "right_db_spl": [90]}
    settings = {"fitting.mpo": mpo, "fitting.lowering": lowering, "levels.earphones": earphones}
    config = hearproc.load_config("default", HEADROOM | settings, listener="N5")
    result = speech_map(config, built_in_speech()[: 4 * MAP_RATE])
    assert -3 < (result.peaks_db_spl - result.mpo_db_spl[:, None]).max() < 2


def test_pauses_do_not_change_a_simulated_loss():
    pytest.importorskip("clarity")
    sound, audiogram = speech_noise(95, 16000, 1)[:, :2] * [1, 0], hearproc.load_config(listener="N3").fitting.audiogram
    alone, padded = (with_hearing_loss(np.pad(sound, ((0, n), (0, 0))), 16000, audiogram, 100) for n in (0, 48000))
    assert db(padded[4000:12000], alone[4000:12000]) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("diameter_mm", "corner_hz"), [(1, 294), (2, 577), (None, 1200)])
def test_a_vent_lets_bass_out_and_the_direct_sound_in(diameter_mm, corner_hz):
    click, silence, vent = np.eye(16000, 2)[:, :1], np.zeros((16000, 1)), Vent(diameter_mm, 3)
    aided, direct = (through_vent(*pair, 16000, vent, 0.004)[:, 0] for pair in ((click, silence), (silence, click)))
    assert np.flatnonzero(aided)[0] == 7 * 16
    assert 20 * np.log10(abs(np.fft.rfft(aided)[[corner_hz // 2, corner_hz, 6000]])) == pytest.approx(
        [-12.3, -3, 0], abs=0.3
    )
    treble_db = 20 * np.log10(abs(np.fft.rfft(direct)[4000]))
    assert treble_db < -30 if diameter_mm else treble_db == pytest.approx(0)


@pytest.mark.slow
def test_an_open_fit_leaves_less_of_the_benefit(scene):
    def gain(*more):
        return json.loads(cli("compare", scene.folder, "--config", "default", "--no-mbstoi", "--json", *more))[0][
            "stoi"
        ]

    closed, vented, opened = gain(), gain("--vent", "1"), gain("--vent", "open")
    assert closed > vented > opened
    assert opened < closed / 2


@pytest.mark.slow
def test_a_simulated_loss_takes_the_treble_and_a_fitting_brings_some_back(scene, tmp_path):
    pytest.importorskip("clarity.evaluator.msbg.msbg")
    speech = on_all(scene.reference[40000:88000, 0])
    soundfile.write(tmp_path / "in.wav", speech := speech * 0.0126 / speech.std(), 16000, "FLOAT")
    levels = {}
    for name, flags in ("aided", []), ("unaided", ["--unaided"]):
        cli(
            "worn",
            tmp_path / "in.wav",
            tmp_path / f"{name}.wav",
            "--config=unprocessed",
            "--listener=S1",
            "--hearing-loss",
            *flags,
        )
        heard = soundfile.read(tmp_path / f"{name}.wav")[0]
        levels[name] = (thirds_db(heard, 16000, [500, 4000]) - thirds_db(speech[:, :2], 16000, [500, 4000]))[0]
        assert db(heard, speech[:, :2]) > -20
    assert levels["unaided"][1] < levels["unaided"][0] - 25
    assert levels["aided"][1] > levels["unaided"][1] + 15
