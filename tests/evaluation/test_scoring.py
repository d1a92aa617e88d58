"""Delayed outputs, loose files, Clarity's scenes, folders and comparisons."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, noise, processor, shell
from scipy.signal import resample_poly

import hearproc
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.metrics import MEASURES, Unmeasurable, both_ears, improvements
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.render import simulate

LISTENER = ROOT / "examples" / "listener.csv"


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """A scene of 6 s, its output in step with it, and that output's scores."""
    talkers = {
        "targets": [{"active_s": [1, 6], "azimuth_deg": 20}],
        "interferers": [],
        "babble.talkers": 4,
        "snr_db": 0,
    }
    simulate("demo", folder := tmp_path_factory.mktemp("scenes") / "one", {"duration_s": 6, **talkers})
    scene = Scene(folder)
    output = enhance_array(hearproc.load_config(), scene.mix, Marks()).astype(float)
    return scene, output, improvements(*(x[16000:] for x in (scene.reference, scene.mix, output)))


def write(path, sound, rate=16000):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, resample_poly(sound, rate, 16000, window=("kaiser", 8)), rate, "FLOAT")
    return path


def evaluate(*arguments):
    return json.loads(cli("evaluate", *arguments, "--json", "--no-mbstoi"))


def assert_same(scores, truth):
    assert scores["stoi"] == pytest.approx(truth["stoi"], abs=0.004)
    assert scores["si_sdr"] == pytest.approx(truth["si_sdr"], abs=0.15)


@pytest.mark.parametrize(
    ("rate", "delay", "sign"), [(16000, 0, 1), (16000, 64, 1), (16000, -90, -1), (48000, 500, 1), (44100, 30011, 1)]
)
def test_a_delay_is_found_taken_out_and_reported(short, tmp_path, rate, delay, sign):
    scene, output, truth = short
    sound = sign * resample_poly(output, rate, 16000, window=("kaiser", 8))
    soundfile.write(tmp_path / "out.wav", np.pad(sound, ((max(delay, 0), 0), (0, 0)))[max(-delay, 0) :], rate, "FLOAT")
    scores = evaluate(scene.folder, tmp_path / "out.wav")
    assert (scores["delay_samples"], scores["delay_ms"]) == (delay, pytest.approx(1000 * delay / rate, abs=1e-3))
    assert_same(scores, truth)
    assert scores["stoi"] == pytest.approx(scores["stoi_after"] - scores["stoi_before"], abs=2e-4)


@pytest.mark.parametrize("preset", ["quality", "cardioid", "fixed"])
def test_a_processors_own_delay_is_found(short, tmp_path, preset):
    stream = processor(preset)
    path = write(tmp_path / "out.wav", stream.process(short[0].mix))
    assert evaluate(short[0].folder, path)["delay_samples"] == stream.latency_samples
    assert evaluate(short[0].folder, path, "--delay-ms", 0)["si_sdr"] < 0


def test_a_wrong_output_is_named(short, tmp_path):
    scene, output, _ = short
    with pytest.raises(hearproc.HearprocError, match=r"covers only 3.0 s of the 6.0 s"):
        evaluate(scene.folder, write(tmp_path / "cut.wav", output[:48000]))
    with pytest.warns(hearproc.HearprocWarning, match="does not resemble"):
        assert evaluate(scene.folder, write(tmp_path / "other.wav", noise(96000, 2)))["delay_ms"] == 0
    with pytest.raises(hearproc.HearprocError, match="Give either"):
        evaluate("--mix", scene.folder / "mix.flac", tmp_path / "cut.wav")


def test_loose_files_score_as_their_scene_at_any_rates(short, tmp_path):
    scene, output, truth = short
    reference, mix = write(tmp_path / "r.wav", scene.reference, 22050), write(tmp_path / "m.wav", scene.mix, 44100)
    assert_same(evaluate("--reference", reference, "--mix", mix, write(tmp_path / "o.wav", output, 48000)), truth)
    write(reference, scene.reference[100:])
    with pytest.warns(hearproc.HearprocWarning, match="6.25 ms ahead of the mix"):
        assert_same(evaluate("--reference", reference, "--mix", mix, tmp_path / "o.wav"), truth)


def test_the_own_voice_is_left_out(short, tmp_path):
    scene, output, _ = short
    spoilt = output + noise(96000, 2, level=0.1) * (abs(np.arange(96000) - 56000) < 8000)[:, None]
    loose = "--reference", scene.folder / "reference.flac", "--mix", scene.folder / "mix.flac", "--own-voice", "3:4"
    clean, loud = (evaluate(*loose, write(tmp_path / "o.wav", each)) for each in (output, spoilt))
    assert clean == loud


def test_a_folder_of_claritys_scenes_goes_to_one_csv_and_a_failure_stops_nothing(short, tmp_path):
    scene, output, truth = short
    for name, mix, reference in (
        ("S1", "mix", "target_anechoic_CH1"),
        ("S10", "mixed", "target_anechoic"),
        ("S2", "mix", "reference"),
    ):
        write(tmp_path / "scenes" / f"{name}_{mix}_CH1.wav", scene.mix[:, :2], 44100)
        write(tmp_path / "scenes" / f"{name}_{mix}_CH3.wav", scene.mix[:, 2:], 44100)
        write(tmp_path / "scenes" / f"{name}_{reference}.wav", scene.reference, 44100)
    for name in "S1_L0001_HA-output", "S10":
        write(tmp_path / "out" / f"{name}.wav", output, 32000)
    result = shell("evaluate", tmp_path / "scenes", tmp_path / "out", "--csv", tmp_path / "all.csv", "--no-mbstoi")
    assert (result.returncode, "1 of 3 outputs could not be scored" in result.stderr) == (1, True)
    rows = {row["scene"]: row for row in csv.DictReader((tmp_path / "all.csv").read_text().splitlines())}
    assert "no output named S2" in rows.pop("S2")["error"]
    assert len(rows) == 2
    for row in rows.values():
        assert_same({key: float(row[key]) for key in truth}, truth)
    (row,) = json.loads(cli("compare", tmp_path / "scenes" / "S10", "--config", "default", "--json", "--no-mbstoi"))
    assert row["stoi"] == pytest.approx(truth["stoi"], abs=0.01)


def test_compare_puts_presets_and_outputs_in_one_table(short, tmp_path):
    scene, output, truth = short
    write(tmp_path / "theirs" / "one.wav", np.pad(output, ((160, 0), (0, 0))))
    systems = "--config", "default", "--config", "unprocessed", "--output", f"theirs={tmp_path / 'theirs'}"
    rows = {
        row["system"]: row for row in json.loads(cli("compare", scene.folder.parent, *systems, "--json", "--no-mbstoi"))
    }
    assert_same(rows["default"], truth)
    assert_same(rows["theirs"], truth)
    assert_same(rows["unprocessed"], {"stoi": 0, "si_sdr": 0})
    assert [row["delay_ms"] for row in rows.values()] == [4, 4, 10]


def test_compare_can_tell_the_directions(short):
    scene = short[0]
    (row,) = json.loads(
        cli("compare", scene.folder, "--config", "default", "--tell-directions", "--json", "--no-mbstoi")
    )
    assert row["stoi"] == pytest.approx(
        score(scene, enhance_array(hearproc.load_config(), scene.mix, scene.looks))["stoi"]
    )


def test_without_pyclarity_it_says_how_to_install_it(short, monkeypatch):
    monkeypatch.setitem(sys.modules, "clarity.evaluator.mbstoi", None)
    arguments = "evaluate", short[0].folder, short[0].folder / "reference.flac", "--json"
    assert "mbstoi" not in json.loads(cli(*arguments))
    with pytest.raises(hearproc.HearprocError, match="pip install --no-deps pyclarity"):
        cli(*arguments, "--listener", LISTENER)


@pytest.mark.slow
def test_mbstoi_and_haspi_rise_and_the_latter_with_a_fitting_too(short):
    mbstoi = pytest.importorskip("clarity.evaluator.mbstoi", reason="needs pyclarity").mbstoi
    scene, output, _ = short
    systems = "--config", "default", "--config", "unprocessed"
    processed, fitted = json.loads(cli("compare", scene.folder, *systems, "--listener", LISTENER, "--json"))
    assert processed["haspi"] > fitted["haspi"] + 0.05
    assert fitted["haspi"] > 0
    (plain,) = json.loads(cli("compare", scene.folder, "--config", "default", "--json"))
    assert plain["mbstoi"] > 0.05
    assert plain["mbstoi_after"] == pytest.approx(
        mbstoi(*scene.reference[16000:].T, *output[16000:].T, 16000), abs=1e-3
    )


def test_an_inverted_ear_is_aligned_as_an_upright_one(short, tmp_path):
    scene, output, truth = short
    scores = evaluate(scene.folder, write(tmp_path / "out.wav", np.pad(output * [1, -1], ((50, 0), (0, 0)))))
    assert scores["delay_samples"] == 50
    assert_same(scores, truth)


@pytest.mark.parametrize("gain_db", [-20, 16])
def test_the_references_level_changes_no_score(short, tmp_path, gain_db):
    scene, output, truth = short
    files = "--reference", write(tmp_path / "reference.wav", scene.reference * 10 ** (gain_db / 20))
    with pytest.warns(hearproc.HearprocWarning, match="level of .* was moved"):
        scores = evaluate(*files, "--mix", scene.folder / "mix.flac", write(tmp_path / "out.wav", output))
    assert scores["level_db"] == pytest.approx(truth["level_db"], abs=0.15)
    assert scores["srr"] == pytest.approx(truth["srr"], abs=0.5)


def test_a_measure_that_cannot_be_taken_is_empty_with_its_reason_and_names_stay_text(short, tmp_path):
    scene, output, truth = short
    for folder, sound in ("reference", scene.reference), ("mix", scene.mix), ("out", output):
        write(tmp_path / folder / "=word.wav", sound[32000:35200])
        write(tmp_path / folder / "-5dB.wav", sound)
    files = "--reference", tmp_path / "reference", "--mix", tmp_path / "mix", tmp_path / "out"
    cli("evaluate", *files, "--no-mbstoi", "--csv", tmp_path / "all.csv")
    sentence, word = csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    assert (sentence["scene"], word["scene"]) == ("'-5dB", "'=word")
    assert float(sentence["stoi"]) == pytest.approx(truth["stoi"], abs=0.004)
    assert (word["stoi"], word["stoi_after"], word["error"], sentence["gaps"]) == ("", "", "", "")
    assert "No stoi: the reference has under 384 ms" in word["gaps"]
    assert float(word["si_sdr"]) > 0


@pytest.mark.slow
def test_a_listener_changes_only_haspi_and_their_thresholds_are_printed(short):
    pytest.importorskip("clarity.evaluator.haspi", reason="needs pyclarity")
    scene, _, truth = short
    done = shell("compare", scene.folder, "--config", "default", "--listener", LISTENER, "--no-mbstoi", "--json")
    assert_same(json.loads(done.stdout)[0], truth)
    assert " ".join(done.stderr.split()).count("left 20 25 35 45 55 65") == 1


def test_a_notebook_scores_a_config_a_file_and_an_array_as_the_command_does(short, tmp_path):
    scene, output, truth = short
    late = np.pad(resample_poly(output, 3, 1), ((300, 0), (0, 0)))
    for system, options in [
        (hearproc.load_config(), {}),
        (write(tmp_path / "out.wav", output), {}),
        (late, {"sample_rate": 48000}),
    ]:
        assert_same(scores := hearproc.score(scene.folder, system, **options), truth)
    assert scores["delay_samples"] == 300
    with pytest.raises(hearproc.HearprocError, match=r"\(frames, 2\) of finite floats"):
        hearproc.score(scene.folder, output.T)


def test_a_notebook_simulates_with_overrides(tmp_path):
    brief = {"duration_s": 2, "targets": [{"active_s": [0, 2], "azimuth_deg": 0}], "interferers": [], "snr_db": None}
    assert soundfile.info(hearproc.simulate("demo", str(tmp_path / "new"), brief) / "mix.flac").duration == 2


def test_a_scenes_reference_at_another_level_changes_no_level(short, tmp_path):
    scene, output, truth = short
    folder = shutil.copytree(scene.folder, tmp_path / "scene")
    soundfile.write(folder / "reference.flac", scene.reference / 4, 16000, "PCM_24")
    assert hearproc.score(folder, output)["level_db"] == pytest.approx(truth["level_db"], abs=0.3)


@pytest.mark.slow
def test_haspi_and_hasqi_are_pyclaritys_at_the_level_that_the_config_states(tmp_path):
    """The fixed values notice a wrong level, audiogram or ear in both at once."""
    haspi = pytest.importorskip("clarity.evaluator.haspi", reason="needs pyclarity").haspi_v2_be
    from clarity.utils.audiogram import Audiogram, Listener

    talker = [{"active_s": [0, 2], "azimuth_deg": 0}]
    brief = {"duration_s": 2, "targets": talker, "interferers": [], "snr_db": -3, "babble.talkers": 2}
    scene = Scene(hearproc.simulate("demo", tmp_path, brief))
    scores = hearproc.score(tmp_path, 3 * scene.front, listener=LISTENER)
    hz = np.array([250, 500, 1000, 2000, 4000, 6000])
    ears = Audiogram(np.array([20, 25, 35, 45, 55, 61]), hz), Audiogram(np.array([25, 30, 40, 50, 65, 68]), hz)
    direct = haspi(*scene.reference.T, *(3 * scene.front).T, 16000, Listener(*ears), 103.01)
    assert scores["haspi_after"] == pytest.approx(direct, abs=0.02)
    found = [scores[key] for key in ("haspi_before", "haspi_after", "hasqi_before", "hasqi_after")]
    assert found == pytest.approx([0.244, 0.285, 0.064, 0.061], rel=0.04)


@pytest.mark.parametrize("ears", [[0, 0], [1, 0], [1, 1e-9]])
def test_a_silent_ear_gains_nothing(short, ears):
    for name in "si_sdr", "srr", "fwssnr", "fwssnr_raw":
        with pytest.raises(Unmeasurable, match="an ear is silent"):
            both_ears(MEASURES[name], short[0].reference, short[0].mix[:, :2] * ears)
