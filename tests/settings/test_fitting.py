import json

import numpy as np
import pytest
from helpers import ROOT, cli, db, noise, processor, shell, tone

import hearproc
from hearproc.evaluation.tone_check import FREQUENCIES_HZ, verify
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.rules import prescribe

HZ = [250, 500, 1000, 2000, 4000, 6000]
TABLE = ROOT / "examples" / "gain_table.yaml"
HEADROOM = {"levels": {"input_db_spl": 130, "output_db_spl": 130, "max_output_db_spl": 130}}
CSV = "frequency_hz,left,right\n500,20,30\n1000,32.5,40\n2000,45,50\n4000,60,-5\n"
EXPECTED = {
    "frequencies_hz": (500, 1000, 2000, 4000),
    "left_db_hl": (20, 32.5, 45, 60),
    "right_db_hl": (30, 40, 50, -5),
}


def fitted(left, right, rule="nal-r", preset="bypass"):
    audiogram = {"frequencies_hz": HZ, "left_db_hl": left, "right_db_hl": right}
    return hearproc.load_config(preset, {"fitting": {"rule": rule, "audiogram": audiogram}})


@pytest.mark.parametrize("preset", ["bypass", "default"])
@pytest.mark.parametrize(
    ("left", "right"), [([50] * 6, [50] * 6), ([20, 25, 35, 55, 70, 80],) * 2, ([10, 10, 20, 30, 40, 40], [60] * 6)]
)
def test_tones_get_the_nal_r_gains(preset, left, right):
    measured = verify(fitted(left, right, preset=preset), (40,)).measured_db[:, 0, np.isin(FREQUENCIES_HZ, HZ)]
    for ear, loss in enumerate(np.array([left, right])):
        expected = np.maximum(0.05 * loss[1:4].sum() + 0.31 * loss + [-17, -8, 1, -1, -2, -2], 0)
        assert abs(measured[ear] - expected).max() < 1.5


@pytest.mark.parametrize(("loss", "gains"), [(10, (0, 0, 0)), (50, (30, 18, 2.51)), (80, (50, 41, 17.49))])
def test_fig6_has_its_published_gains(loss, gains):
    curves = prescribe(fitted([loss] * 6, [loss] * 6, "fig6").fitting)[1]
    assert curves[0, 6, [40, 65, 95]] == pytest.approx(gains, abs=0.01)


@pytest.mark.parametrize("hop", [32, 256])
def test_the_static_curve_follows_the_table(hop):
    config = hearproc.load_config(TABLE, HEADROOM | {"stft.hop_samples": hop})
    result, table = verify(config, (50, 57, 65, 80, 95)), config.fitting.table
    listed = result.measured_db[:, [0, 2, 3]][..., np.isin(FREQUENCIES_HZ, HZ)]
    assert abs(listed - [table.left_db, table.right_db]).max() < 1
    assert abs(result.measured_db - result.prescribed_db).max() < 1


def test_expansion_takes_gain_from_the_faintest_sounds():
    gains = verify(hearproc.load_config(TABLE), (2, 20, 30)).measured_db[0, :, FREQUENCIES_HZ.index(1000)]
    assert gains == pytest.approx([0, 8, 18], abs=0.5)


@pytest.mark.parametrize(("hop", "attack_s", "release_s"), [(32, 0.005, 0.06), (32, 0.05, 0.5), (256, 0.04, 0.2)])
def test_attack_and_release_take_the_configured_time(hop, attack_s, release_s):
    settings = {
        "beamformer.mode": "off",
        "stft.hop_samples": hop,
        "fitting": {"attack_s": attack_s, "release_s": release_s},
    }
    stream = processor(TABLE, HEADROOM | settings)
    up, down = 16000 + hop // 2, 32000 + hop // 2
    x = tone(2000, 4, 10 ** ((55 - 130) / 20))
    x[up:down] *= 10 ** (35 / 20)
    y = stream.process(x)[stream.latency_samples :, 0]
    gain_db = 10 * np.log10((y.reshape(-1, 8) ** 2).sum(1) / (x[: len(y), 0].reshape(-1, 8) ** 2).sum(1))
    for start, end, within_db, wanted_s in (up, down - 800, 3, attack_s), (down, len(y), 4, release_s):
        settling = gain_db[start // 8 : end // 8]
        took_s = (np.flatnonzero(abs(settling - settling[-1]) > within_db)[-1] + 1) * 8 / 16000
        assert took_s == pytest.approx(wanted_s, rel=0.1, abs=0.001)


def test_linked_ears_keep_the_level_difference():
    x, differences = tone(2000, 1, 0.03) * [1, 0.1, 1, 1], []
    for linked in True, False:
        config = fitted([55] * 6, [55] * 6, "fig6").model_dump()
        y = processor("bypass", {"fitting": config["fitting"] | {"link_ears": linked}}).process(x)[-4000:]
        differences.append(db(y[:, 0], y[:, 1]))
    assert differences[0] == pytest.approx(20, abs=0.1)
    assert differences[1] < 12


def test_a_fitting_is_off_without_a_listener_and_adds_no_delay():
    assert np.array_equal(
        processor("bypass", {"fitting.rule": "fig6"}).process(noise(2000)), processor("bypass").process(noise(2000))
    )
    impulse = np.eye(2000, 4, dtype=np.float32) * 0.01
    assert hearproc.Processor(fitted([50] * 6, [50] * 6)).process(impulse)[:, 0].argmax() == 512


def test_calibration_keeps_levels_in_db_spl():
    stream = processor("bypass", {"levels": {"input_db_spl": 110, "output_db_spl": 120, "max_output_db_spl": 90}})
    for level_db_spl, expected_db_spl in (70, 70), (105, 90):
        peak = abs(stream.process(tone(1000, 0.5, 10 ** ((level_db_spl - 110) / 20)))[-2000:]).max()
        assert 120 + 20 * np.log10(peak) == pytest.approx(expected_db_spl, abs=0.01)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", CSV),
        (
            "a.csv",
            "\ufeffAudiogram, left and right;;\r\n\r\nHz;Right (dB HL);Left (dB HL)\r\n"
            "0,5k;30;20\r\n1k;40;32,5\r\n2 kHz;50;45\r\n4.000;−5;60\r\n8k;;\r\n",
        ),
        ("a.csv", "Listener 7\near,500,1k,2k,4k\nL,20,32.5,45,60\nR,30,40,50,-5\n"),
        ("a.csv", "f,left,right\nKHZ,-,Decibels\n4,60,-5\n0.5,20,30\n1,32.5,\n2,45,50\n"),
        ("a.txt", "kHz\tleft\tright\n4\t60\t-5\n0.5\t20\t30\n1\t32.5\t\n2\t45\t50\n"),
        (
            "a.yaml",
            "frequencies_hz: [500, 1k, 2000, 4000]\nleft_db_hl: [20, null, 45, 60]\nright_db_hl: [30, 40, 50, -5]",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no threshold")
def test_an_audiogram_reads_the_same_however_it_was_saved(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    for key, values in read_audiogram(str(tmp_path / name)).model_dump().items():
        assert values == pytest.approx(EXPECTED[key])


def test_air_conduction_is_picked_from_beside_other_measures_and_printed(tmp_path):
    (tmp_path / "a.csv").write_text("Hz,Left BC,Left AC,Right AC,Right UCL\n500,5,20,30,100\n1000,5,35,40,100\n")
    (tmp_path / "a.yaml").write_text(
        "frequencies_hz: [500, 1000]\nleft_db_hl: [20, 35]\nright_db_hl: [30, 40]\n"
        "ucl: {frequencies_hz: [500, 1000], left_db_hl: [99, 99], right_db_hl: [99, 99]}"
    )
    for name in "a.csv", "a.yaml":
        said = shell("process", "none.wav", "out.wav", "--listener", name, cwd=tmp_path).stderr
        assert "Hz 500 1000 left 20 35 right 30 40" in " ".join(said.split())


def test_a_clarity_listener_is_chosen_by_id(tmp_path):
    entry = dict(zip(["audiogram_cfs", "audiogram_levels_l", "audiogram_levels_r"], EXPECTED.values(), strict=True))
    path = tmp_path / "listeners.json"
    path.write_text(json.dumps({"L1": entry | {"audiogram_levels_l": [0] * 4}, "L2": entry | {"name": "L2"}}))
    assert read_audiogram(f"{path}:L2").model_dump() == EXPECTED
    for source, message in (str(path), "holds 2 listeners"), (f"{path}:L3", "no listener L3.* L1, L2"):
        with pytest.raises(hearproc.HearprocError, match=message):
            read_audiogram(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("60", "125"), "125 lies outside -10 to 120"),
        (CSV.replace("-5", "-15"), "-15 lies outside"),
        (CSV.replace("32.5", "32,5"), "decimal commas"),
        (CSV.replace("45", "NR"), "'NR' is not a level"),
        (CSV.replace("2000", "1000"), "1000 Hz twice"),
        (CSV.replace("1000", "1"), "For kHz"),
        (CSV.replace("right", "other"), "names each ear"),
        ("Hz,left,right\n500,20,\n1000,30,\n", "0 thresholds for the right ear"),
        ("", "names each ear"),
        (CSV + "\nUCL\nHz,left,right\n500,100,100\n1000,100,100\n", "goes on after its table, with 'UCL'"),
        (CSV + "Hz,L,R\n250,100,100\n8000,100,100\n", "goes on after its table"),
        (CSV + CSV.replace("20", "90"), "Hz twice"),
        ("Bone conduction\n" + CSV, "holds bone conduction"),
        ("# all in dB SPL\n" + CSV, "another unit"),
        (CSV.replace("left,right", "Left BC,Right BC"), "holds bone conduction"),
        (CSV.replace("left,right", "left_db_spl,right_db_spl"), "another unit"),
        (CSV.replace("left,right", "leftUCL,rightUCL"), "discomfort"),
        (CSV.replace("right\n", "right\nHz,dB SPL,dB SPL\n"), "another unit"),
        ("Hz,left,right,type\n500,5,5,BC\n1000,5,5,BC\n", "holds bone conduction"),
        ("Hz,left,right,left,right\n500,5,5,9,9\n1000,5,5,9,9\n", "2 sets of levels for the left ear"),
        ("ear,500,1k\nL,20,30\nR,30,40\nUCL\near,500,1k\nL,90,90\nR,90,90\n", "2 sets of levels"),
        ("Aided\near,500,1k\nL,20,30\nR,30,40\n", "aided thresholds"),
        ("ear,unit,500,1k\nL,dB SPL,20,30\nR,dB SPL,30,40\n", "another unit"),
        ("type,ear,500,1k\nBC,L,20,30\nBC,R,30,40\n", "bone conduction"),
        (CSV.replace("2000", "#DIV/0!"), "'#DIV/0!' is not a frequency"),
        (CSV.replace("2000", "#N/A"), "'#N/A' is not a frequency"),
        *((CSV.replace("60", mark), "no response.* Do not leave it empty") for mark in ("NR", ">110", "110+", "110↓")),
    ],
)
def test_a_wrong_audiogram_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(hearproc.HearprocError, match=message):
        read_audiogram(str(tmp_path / "a.csv"))


def test_the_fitting_command_measures_and_plots(tmp_path):
    listener = ROOT / "examples" / "listener.csv"
    result = json.loads(cli("fitting", "--listener", listener, "--json", "--plot", tmp_path / "gains.png"))
    assert np.array(result["measured_db"])[:, 0] == pytest.approx(np.array(result["prescribed_db"])[:, 0], abs=1.5)
    assert (tmp_path / "gains.png").read_bytes().startswith(b"\x89PNG")
