"""The sounds, the sitting and its files."""

import csv
import json

import numpy as np
import pytest
import soundfile
from helpers import cli, db, noise
from scipy.signal import welch

import hearproc
from hearproc.listening.design import Design
from hearproc.listening.digits import load_digits
from hearproc.listening.procedure import next_trial
from hearproc.listening.session import Session
from hearproc.listening.stimuli import Stimuli
from hearproc.listening.store import Answer, add_answer, read_answers, write_design
from hearproc.listening.words import audibility, long_term_powers

NAME = "=1+1 <img src=x>"
PLAIN = hearproc.load_config("unprocessed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of digits, at uneven levels and with silence round them."""
    folder = tmp_path_factory.mktemp("digits")
    for digit, sound in enumerate(load_digits(None)["synthetic"]):
        soundfile.write(folder / f"anna_{digit}.wav", np.pad(sound, 9000) * 0.004 * (digit + 1), 16000, "FLOAT")
    return str(folder)


@pytest.fixture(scope="module")
def design(folder):
    louder = hearproc.load_config("unprocessed", {"output.volume_db": 6})
    return Design(conditions={"plain": PLAIN, NAME: louder}, lists=1, digits=folder, t60_s=0)


def pass_checks(session):
    session.accept_level(session.step)
    while session.state()["phase"] == "sides":
        session.name_side(session.step, "left" if session.sound(session.step)[:, 0].any() else "right")


def test_digits_are_trimmed_and_made_equally_audible_unless_they_are_to_be_kept(folder):
    equal, kept = (load_digits(folder, keep_levels=keep)["anna"] for keep in (False, True))
    assert max(map(len, equal)) < 13000
    spreads = [np.ptp([audibility(digit, long_term_powers(digits)) for digit in digits]) for digits in (equal, kept)]
    assert spreads[0] < 0.04 < 0.15 < spreads[1]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "holds no sounds"),
        (["0", "1"], "lacks the digits 2, 3"),
        (["one"], "must end in its digit"),
        (["a1", "a_1"], "same digit"),
    ],
)
def test_a_folder_that_is_no_set_of_digits_is_refused(tmp_path, names, message):
    for name in names:
        soundfile.write(tmp_path / f"{name}.wav", noise(4000, 1), 16000)
    with pytest.raises(hearproc.HearprocError, match=message):
        load_digits(str(tmp_path))


@pytest.mark.parametrize("kind", ["steady", "talkers"])
def test_the_snr_and_the_level_hold_at_the_front_microphones(design, kind):
    stimuli, random = Stimuli(design.model_copy(update={"noise": kind, "t60_s": 0.3})), np.random.default_rng(0)
    speech, sound, start = stimuli.at_microphones("anna", "0123456789", -6, random)
    spoken = sum(map(len, stimuli.talkers["anna"]))
    assert db(speech[start:, :2], sound[:, :2]) + 10 * np.log10(len(sound) / spoken) == pytest.approx(-6, abs=0.7)
    spectra = [welch(x[:, 0] / x[:, 0].std(), 16000, nperseg=32)[1][1:12] for x in (speech, sound)]
    assert kind == "talkers" or abs(10 * np.log10(spectra[0] / spectra[1])).max() < 4
    heard = stimuli.heard("plain", "anna", "123", -20, random)
    assert 10 * np.log10(2 * np.mean(heard[3200:-3200] ** 2)) + 100 == pytest.approx(
        65, abs=2.5 if kind == "talkers" else 0.7
    )
    assert abs(heard[:20]).max() < 1e-5


def test_the_sound_goes_through_the_adapted_processor_and_the_fitting(design):
    conditions = {"plain": PLAIN, "default": hearproc.load_config(), "paper": hearproc.load_config("paper")}
    conditions["fitted"] = hearproc.load_config("unprocessed", {"microphones.channels": [5, 6]}, listener="N3")
    stimuli = Stimuli(design.model_copy(update={"conditions": conditions}))
    heard = {name: stimuli.heard(name, "anna", "472", -4, np.random.default_rng(1)) for name in conditions}
    before_the_digits = slice(3200, 9600)
    assert db(heard["default"][before_the_digits], heard["plain"][before_the_digits]) < -8
    assert db(heard["paper"][before_the_digits], heard["plain"][before_the_digits]) < -2
    assert db(np.diff(heard["fitted"], axis=0), np.diff(heard["plain"], axis=0)) > 12


def test_the_level_is_set_on_the_loudest_condition_and_swapped_ears_do_not_pass(design, tmp_path):
    with Session(tmp_path, design) as session:
        for _ in range(9):
            session.change_volume(session.step, louder=True)
        sample = session.sound(session.step)
        assert 10 * np.log10(2 * np.mean(sample**2)) + 100 == pytest.approx(65 + 6 - 2, abs=2)
        with pytest.raises(hearproc.HearprocError, match="moved on"):
            session.answer(session.step, "123")
        session.accept_level(session.step)
        for _ in range(8):
            session.name_side(session.step, "right" if session.sound(session.step)[:, 0].any() else "left")
        assert session.state()["phase"] == "sides"
        assert "Turn the headphones round" in session.state()["notice"]


def test_an_interrupted_test_resumes_with_the_same_triplet(design, tmp_path):
    with Session(tmp_path, design) as session:
        pass_checks(session)
        for count in range(1, 13):
            session.answer(step := session.step, "012")
            assert len(read_answers(tmp_path)) == count
        with pytest.raises(hearproc.HearprocError, match="moved on"):
            session.answer(step, "012")
        with pytest.raises(hearproc.HearprocError, match="three digits"):
            session.answer(session.step, "١٢٣")
        with pytest.raises(hearproc.HearprocError, match="running already"):
            Session(tmp_path, design)
        coming, state = session.sound(session.step), session.state()
    assert not any(word in json.dumps(state) for word in ("plain", "img", "snr"))
    with (tmp_path / "answers.jsonl").open("a") as file:
        file.write('{"list": 1, "cond')
    with Session(tmp_path, design) as session:
        pass_checks(session)
        assert np.array_equal(session.sound(session.step), coming)
        session.answer(session.step, "345")
    assert [each.answer for each in read_answers(tmp_path)] == ["012"] * 12 + ["345"]
    with pytest.raises(hearproc.HearprocError, match="other noise"):
        cli("listen", tmp_path, "--noise", "talkers")


def test_the_results_of_a_folder_of_listeners_keep_names_as_text(design, tmp_path):
    for seed, gain_db in enumerate((4, 6, 8)):
        (own := tmp_path / f"-p{seed}").mkdir()
        write_design(own, seeded := design.model_copy(update={"seed": seed}), {})
        while trial := next_trial(seeded, ["anna"], read_answers(own)):
            said = trial.digits if trial.snr_db > -5 - gain_db * (trial.condition == NAME) else "000"
            add_answer(own, Answer(trial.list, trial.condition, "anna", trial.snr_db, trial.digits, said, -12, ""))
    printed = cli("listen", tmp_path, "--results")
    mean, low, _, high, count = printed.splitlines()[-1].split()[-5:]
    assert [float(mean), float(low), float(high), int(count)] == pytest.approx([6, 1.03, 10.97, 3], abs=0.2)  # t = 4.3
    srts, trials = (list(csv.DictReader((tmp_path / name).open())) for name in ("srts.csv", "trials.csv"))
    assert [(row["listener"], row["condition"]) for row in srts[:2]] == [("'-p0", "plain"), ("'-p0", f"'{NAME}")]
    assert [float(row["srt_db"]) for row in srts[:2]] == pytest.approx([-5, -9], abs=0.1)
    assert sum(row["phase"] == "test" for row in trials) == 3 * 2 * 24
    page = (tmp_path / "results.html").read_text(encoding="utf-8")
    assert (page.count("<svg"), page.count("<img")) == (6, 0)


def test_one_conditions_limit_binds_every_other(design):
    limited = hearproc.load_config("unprocessed", {"levels.max_output_db_spl": 66})
    stimuli = Stimuli(design.model_copy(update={"conditions": {"plain": PLAIN, "limited": limited}}))
    sound = stimuli.heard("plain", "anna", "258", 6, np.random.default_rng(0))
    assert 100 + 20 * np.log10(abs(sound).max()) == pytest.approx(66, abs=0.1)


def test_conditions_with_different_calibrations_are_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("levels: {output_db_spl: 125, max_output_db_spl: 75}\n")
    (tmp_path / "b.yaml").write_text("extends: cardioid\n")
    with pytest.raises(hearproc.HearprocError, match=r"condition b has levels\.output_db_spl 100"):
        cli("listen", tmp_path / "anna", "--config", tmp_path / "a.yaml", "--config", tmp_path / "b.yaml")


def test_quick_presses_for_more_volume_come_at_the_level_guards_pace(design, tmp_path):
    with Session(tmp_path / "anna", design) as session:
        before = session.sound(session.step)
        for _ in range(4):
            session.change_volume(session.step, louder=True)
        after = session.sound(session.step)
    assert [db(after[n : n + 800], before[n : n + 800]) for n in (4000, 20000)] == pytest.approx([4.8, 7.8], abs=0.1)
