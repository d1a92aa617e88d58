"""The researcher's own layout and material, and a study's results."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, db, noise
from scipy.signal import butter, lfilter, resample_poly
from test_session import PLAIN, pass_checks

import hearproc
from hearproc.cli.listen import _design, _scene
from hearproc.errors import HearprocError
from hearproc.listening import session as sessions
from hearproc.listening.clips import Clips, loudness
from hearproc.listening.design import Design
from hearproc.listening.digits import load_digits
from hearproc.listening.procedure import next_trial
from hearproc.listening.results import write_results
from hearproc.listening.session import Session
from hearproc.listening.stimuli import Stimuli
from hearproc.listening.store import Answer, add_answer, read_answers, read_design, write_design

NO_LAYOUT = dict.fromkeys(["babble", "noise", "t60_s", "sofa", "receivers", "target_response", "noise_responses"])
SCENE = """
duration_s: 5
snr_db: null
room: {t60_s: 0}
targets: [{active_s: [1, 5], azimuth_deg: 60}]
interferers: [{active_s: [0, 2], azimuth_deg: -90, speech: [masker.wav]}]
"""


def word(number, rate=16000, seconds=0.3):
    time_s = np.arange(round(seconds * rate)) / rate
    pitch_hz = 110 + 3 * number
    buzz = sum(np.sin(2 * np.pi * k * pitch_hz * time_s + k * k) / k**0.5 for k in range(1, rate // 2 // pitch_hz))
    return 0.05 * buzz * np.hanning(len(time_s)) ** 0.5


def written(folder, sounds, rate=16000):
    folder.mkdir()
    for name, sound in sounds.items():
        soundfile.write(folder / f"{name}.wav", sound, rate, "FLOAT")
    return str(folder)


def table(path):
    return list(csv.DictReader(path.open(encoding="utf-8-sig")))


def sit(folder, design, srts_db, **more):
    """A listener who is right above their SRT, and wrong under it."""
    folder.mkdir(parents=True)
    write_design(folder, design, {"t": [1]})
    answers = []
    while trial := next_trial(design, ["t"], answers):
        said = trial.digits if trial.snr_db > srts_db[trial.condition] else "x" * len(trial.digits)
        answers.append(Answer(trial.list, trial.condition, "t", trial.snr_db, trial.digits, said, -12, "", **more))
    (folder / "answers.jsonl").write_text("".join(json.dumps(each._asdict()) + "\n" for each in answers))


def test_a_recordings_own_hiss_is_no_part_of_a_word(tmp_path):
    hissy = {digit: np.pad(word(digit), 8000) + noise(20800, 1, level=0.003)[:, 0] for digit in range(10)}
    (words,) = load_digits(written(tmp_path / "phone", hissy)).values()
    assert [len(each) for each in words] == pytest.approx([4800] * 10, abs=400)


def test_digit_talker_take_is_read_as_such(tmp_path):
    sounds = {f"{digit}_kim_{take}": word(digit, seconds=0.2 + 0.03 * digit) for digit, take in np.ndindex(10, 10)}
    with pytest.warns(hearproc.HearprocWarning, match="taken for the digit 0"):
        talkers = load_digits(written(tmp_path / "digits", sounds))
    assert len(talkers) == 10
    assert all(min(np.diff([len(each) for each in words])) > 0 for words in talkers.values())


def test_a_scene_places_talker_and_masker_at_the_bandwidth_of_the_material(tmp_path):
    digits = written(tmp_path / "digits", {digit: word(digit, 44100) for digit in range(10)}, 44100)
    soundfile.write(tmp_path / "masker.wav", noise(48000, 1), 48000)
    (tmp_path / "scene.yaml").write_text(SCENE)
    given = {"conditions": {"plain": PLAIN}, "digits": digits} | _scene(str(tmp_path / "scene.yaml"), NO_LAYOUT)
    stimuli = Stimuli(design := _design(tmp_path / "study" / "anna", given))
    speech, masker, start = stimuli.at_microphones("digits", "0123456789", 0, np.random.default_rng(0))
    assert db(speech[:, 1], speech[:, 0]) > 3 > -3 > db(masker[:, 1], masker[:, 0])
    assert min(each.std() for each in np.array_split(masker[:, 0], 20)) > 0.5
    assert (design.sample_rate, start > 8 * 48000) == (48000, True)
    for snr_db in -20, 20:  # all masker, and then all speech
        heard = stimuli.heard("plain", "digits", "123", snr_db, np.random.default_rng(0))
        assert db(lfilter(*butter(8, 10000, "high", fs=48000), heard, axis=0), heard) > -15


@pytest.mark.parametrize("rate", [22050, 48000])
def test_simulate_keeps_the_bandwidth_and_is_the_same_scene_below_8_khz(tmp_path, rate):
    soundfile.write(tmp_path / "masker.wav", noise(rate, 1), rate)
    (tmp_path / "scene.yaml").write_text(SCENE)
    wide, own = soundfile.read(hearproc.simulate(tmp_path / "scene.yaml", tmp_path / "wide") / "interferer.flac")
    narrow = soundfile.read(
        hearproc.simulate(tmp_path / "scene.yaml", tmp_path / "narrow", {"sample_rate": 16000}) / "interferer.flac"
    )[0]
    assert own == {22050: 32000, 48000: 48000}[rate]
    assert db(lfilter(*butter(8, 9000, "high", fs=own), wide, axis=0), wide) > -10
    low = [lfilter(*butter(8, 6000, fs=16000), x, axis=0).ravel() for x in (resample_poly(wide, 16000, own), narrow)]
    assert np.corrcoef(*low)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("source", "given", "message"), [("table", {}, "keeps their place"), ("demo", {"t60_s": 0}, "no --t60")]
)
def test_a_scene_that_cannot_be_a_test_is_refused(tmp_path, source, given, message):
    with pytest.raises(HearprocError, match=message):
        _design(tmp_path / "anna", _scene(source, NO_LAYOUT | given))


def test_the_aid_is_settled_when_a_trial_starts():
    stimuli = Stimuli(Design(conditions={"default": hearproc.load_config(), "plain": PLAIN}))
    gains_db = [
        db(
            *(
                stimuli.heard(x, "synthetic", "472", snr_db, np.random.default_rng(k))[3200:9600]
                for x in ("default", "plain")
            )
        )
        for k, snr_db in enumerate((-24, -20, -16, -12, -8, -4))
    ]
    assert np.ptp(gains_db) < 3


def test_a_remote_microphone_is_a_condition():
    conditions = {name: hearproc.load_config(name) for name in ("default", "remote")}
    stimuli = Stimuli(Design(conditions=conditions, noise="talkers"))
    speech, _, start = stimuli.at_microphones("synthetic", "472", -8, np.random.default_rng(0))
    four, five = (stimuli.heard(name, "synthetic", "472", -8, np.random.default_rng(0)) for name in conditions)
    likeness = [np.corrcoef(speech[start:, 0], x[:, 0])[0, 1] for x in (four, five)]
    assert likeness[1] > likeness[0] + 0.03


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    sounds = {f"{slot + 1}_{'ä' * slot}w{k}": word(10 * slot + k) for slot, k in np.ndindex(5, 10)}
    return written(tmp_path_factory.mktemp("matrix") / "words", sounds)


def test_a_matrix_test_in_ones_own_words_is_scored_by_word_and_its_csv_gives_the_srt(words, tmp_path):
    design = Design(conditions={"plain": PLAIN}, test="matrix", words=words, lists=1, t60_s=0)
    with Session(tmp_path, design) as session:
        assert session.state()["slots"][2][:2] == ["ääw0", "ääw1"]
        pass_checks(session)
        assert len(session.sound(session.step)) > 16000 * (5 * 0.28 + 1.1)
        with pytest.raises(HearprocError, match="five words"):
            session.answer(session.step, "123")
        while trial := next_trial(design, ["recorded"], read_answers(tmp_path)):
            right = int(np.clip(round(2.5 + 0.75 * (trial.snr_db + 7)), 0, 5))
            session.answer(session.step, trial.digits[:right] + "".join(str(9 - int(x)) for x in trial.digits[right:]))
    (srt,), trials = table(tmp_path / "srts.csv"), table(tmp_path / "trials.csv")
    counted = [float(row["estimate_db"]) for row in trials if row["counted"] == "1"]
    assert np.mean(counted) == pytest.approx(float(srt["srt_db"]), abs=1e-3) == pytest.approx(-7, abs=0.3)
    assert re.fullmatch(r"w\d äw\d ääw\d äääw\d ääääw\d", trials[-1]["digits"])
    assert {row["words_right"] for row in trials[-8:]} == {"2", "3"}


def test_a_folder_that_is_no_matrix_is_refused(words, tmp_path):
    (shutil.copytree(words, tmp_path / "words") / "3_ääw4.wav").unlink()
    with pytest.raises(HearprocError, match="9 words for slot 3"):
        Stimuli(Design(conditions={"plain": PLAIN}, test="matrix", words=str(tmp_path / "words")))


@pytest.fixture(scope="module")
def preference(scene, tmp_path_factory):
    clips = {"worn": scene.mix[32000:64000], "dry": scene.reference[32000:64000, 0]}
    dull = hearproc.load_config("unprocessed", {"output": {"treble_db": -12, "volume_db": 9}})
    conditions = {"plain": PLAIN, "dull": dull, "slow": hearproc.load_config("bypass")}
    return Design(
        conditions=conditions, test="preference", clips=written(tmp_path_factory.mktemp("p") / "clips", clips)
    )


@pytest.mark.parametrize("clip", ["worn.wav", "dry.wav"])
def test_a_clips_conditions_are_equally_loud_and_in_step(preference, clip):
    heard = Clips(preference).heard(clip)
    assert np.ptp([20 * np.log10(loudness(each, 16000)) for each in heard.values()]) < 0.01
    assert db(heard["slow"] - heard["plain"], heard["plain"]) < -20 < db(heard["dull"] - heard["plain"], heard["plain"])
    assert 10 * np.log10(2 * np.mean(heard["plain"][3200:-3200] ** 2)) + 100 == pytest.approx(65, abs=1.5)


def test_a_preference_test_is_blinded_and_scores_what_was_heard(preference, tmp_path):
    with Session(tmp_path, preference) as session:
        pass_checks(session)
        while not session.finished:
            assert not any(name in json.dumps(session.state()) for name in preference.conditions)
            sound = session.sound(session.step)
            lead_db = db(np.diff(sound[:, :2], axis=0), np.diff(sound[:, 2:], axis=0))
            session.answer(session.step, "=" if abs(lead_db) < 0.3 else "A" if lead_db > 0 else "B")
    scores = {row["condition"]: float(row["score"]) for row in table(tmp_path / "scores.csv")}
    assert scores["plain"] == pytest.approx(scores["slow"], abs=0.01)
    assert scores["dull"] < scores["plain"] - 1.5
    assert len(table(tmp_path / "trials.csv")) == 12


def test_the_order_is_balanced_by_condition_and_a_false_start_is_named(tmp_path, capsys):
    firsts = []
    for name, given in ("anna", "ab"), ("misnamed", "ab"), ("ben", "ba"):
        design = _design(folder := tmp_path / name, {"conditions": dict.fromkeys(given, PLAIN)})
        firsts.append(design.order()[0])
        if name == "misnamed":
            folder.mkdir()
            write_design(folder, design, {})
        else:
            sit(folder, design, {"a": -5, "b": -5})
    assert "count in the order of conditions: misnamed" in capsys.readouterr().err
    shutil.rmtree(tmp_path / "misnamed")
    assert [*firsts, _design(tmp_path / "cleo", {"conditions": dict.fromkeys("ba", PLAIN)}).order()[0]] == list("abab")


def test_a_mistyped_folder_says_that_it_is_new_and_what_may_be_meant(tmp_path, capsys):
    (tmp_path / "anna").mkdir()
    write_design(tmp_path / "anna", Design(conditions={"a": PLAIN}), {"t": [1]})
    add_answer(tmp_path / "anna", Answer(0, "a", "t", 0, "123", "123", -12, ""))
    _design(tmp_path / "ana", {})
    assert re.search("Starting a new test.*\n.*unfinished test of anna", capsys.readouterr().err)


def test_a_bound_is_shown_as_one_and_never_pooled(tmp_path):
    design = Design(conditions={"a": PLAIN, "b": PLAIN}, lists=1)
    for name, srt_db in ("p1", -9), ("p2", -13), ("p3", -40):
        sit(tmp_path / name, design, {"a": srt_db, "b": -5})
    with pytest.warns(hearproc.HearprocWarning, match="p3 reached the SNR's limit .* left out of the figures for a"):
        results = write_results(tmp_path)
    assert (results.means["a"].mean, results.means["a"].units, results.means["b"].units) == pytest.approx(
        (-11, 2, 3), abs=0.1
    )
    assert [row["bound"] for row in table(tmp_path / "srts.csv") if row["bound"]] == ["at most"]
    assert "SRT ≤−30.0 dB" in (tmp_path / "results.html").read_text(encoding="utf-8")
    own = [
        row
        for row in table(tmp_path / "trials.csv")
        if (row["listener"], row["list"], row["counted"]) == ("p1", "1", "1")
    ]
    assert (len(own), np.mean([float(row["estimate_db"]) for row in own])) == pytest.approx((21, -9), abs=0.1)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"noise_responses": ("other.wav",)}, "noise_responses"),
        ({"level_db_spl": 70}, "level_db_spl"),
        ({"t60_s": 1}, "t60_s"),
        ({"keep_levels": True}, "keep_levels"),
        (
            {"conditions": {"a": hearproc.load_config("unprocessed", {"fitting.rule": "fig6"}, listener="N3")}},
            "fitting of a",
        ),
        ({"conditions": {"a": PLAIN}}, "fitting of a"),
        ({"conditions": {"a": hearproc.load_config("cardioid", listener="N3")}}, "the config a"),
    ],
)
def test_unlike_tests_are_not_pooled_without_a_word(tmp_path, change, word):
    design = Design(conditions={"a": hearproc.load_config("unprocessed", listener="N3")}, lists=1)
    sit(tmp_path / "anna", design, {"a": -5})
    sit(tmp_path / "ben", design.model_copy(update=change), {"a": -5})
    with pytest.warns(hearproc.HearprocWarning, match=f"ben differs from that of anna in .*{word}"):
        write_results(tmp_path)


def test_each_listeners_own_audiogram_needs_no_word_and_other_kinds_of_test_are_refused(tmp_path, recwarn):
    for name in "N2", "N4":
        sit(tmp_path / name, Design(conditions={"a": hearproc.load_config("unprocessed", listener=name)}), {"a": -5})
    write_results(tmp_path)
    assert not recwarn
    sit(tmp_path / "words", Design(conditions={"a": PLAIN}, test="matrix"), {"a": -5})
    with pytest.raises(HearprocError, match="cannot be pooled"):
        write_results(tmp_path)


def test_one_ear_a_repeated_sound_and_another_level_are_all_in_the_results(tmp_path):
    design = Design(conditions={"plain": PLAIN}, t60_s=0)
    with Session(tmp_path, design) as session:
        pass_checks(session)
        session.sound(session.step)
        session.answer(session.step, "123")
    with pytest.warns(hearproc.HearprocWarning) as said, Session(tmp_path, design) as session:
        session.change_volume(session.step, louder=False)
        session.accept_level(session.step)
        session.name_side(session.step, "neither")
        for _ in range(3):
            session.sound(session.step)
        session.answer(session.step, "123")
    assert [(row["plays"], row["sides_passed"]) for row in table(tmp_path / "trials.csv")] == [("1", "1"), ("3", "0")]
    assert [("-15, -12 dB" in str(x.message), "left and right" in str(x.message)) for x in said] == [(1, 0), (0, 1)]


def test_a_last_write_that_fails_is_said_and_loses_nothing(tmp_path, monkeypatch):
    design = Design(conditions={"plain": PLAIN}, lists=1, t60_s=0)
    with Session(tmp_path, design) as session, monkeypatch.context() as patched:
        pass_checks(session)
        patched.setattr(sessions, "write_results", lambda folder: write_results(folder / "gone"))
        while not session.finished:
            session.answer(session.step, "000")
        assert "answers are kept, but the results could not be written" in session.state()["trouble"]
        patched.undo()
        session._answers.clear()  # as if the command had been killed
    with pytest.warns(hearproc.HearprocWarning, match="only a bound"):
        cli("listen", tmp_path, "--results")
    assert len(table(tmp_path / "trials.csv")) == 46


def test_a_stored_test_of_format_2_gives_its_results_and_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "listening_2", tmp_path / "anna")
    with pytest.warns(hearproc.HearprocWarning, match="left and right"):
        assert write_results(folder).means["default"].mean == pytest.approx(-7, abs=0.3)
        with Session(folder, read_design(folder)[0]) as session:
            assert (session.state()["list"], session.state()["slots"][0][0]) == (2, "Anna")
