"""`hearproc compare` over configs, values, scenes and listeners."""

import csv
import re
import subprocess

import numpy as np
import pytest
from helpers import COMMAND, ROOT, cli
from jack_rig import wait_for
from scipy import stats

import hearproc
from hearproc.evaluation import comparison
from hearproc.listening.design import Design
from hearproc.listening.procedure import next_trial
from hearproc.listening.session import Session
from hearproc.listening.store import read_answers, read_design

SHORT = {
    "duration_s": 1.5,
    "targets": [{"active_s": [0, 1.5], "azimuth_deg": 0}],
    "interferers": [],
    "babble.talkers": 3,
}
KEY = "output.treble_db"


def scenes(folder, count):
    for seed in range(count):
        hearproc.simulate("demo", folder / f"s{seed}", SHORT | {"seed": seed, "room.t60_s": 0.1})
    return folder


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return scenes(tmp_path_factory.mktemp("scenes"), 3)


def table(path):
    return list(csv.DictReader(path.open(encoding="utf-8-sig")))


def test_each_value_gets_a_row_and_a_paired_difference_from_the_first(three, tmp_path):
    arguments = "--config", "unprocessed", "--config", "cardioid", "--vary", f"{KEY}=0,-9", "--no-mbstoi"
    printed = cli(
        "compare", three, *arguments, "--csv", tmp_path / "out.csv", "--measure", "si_sdr", "--measure", "srr"
    )
    rows = table(tmp_path / "out.csv")
    assert [(x["scene"], x["system"], x[KEY]) for x in rows] == [
        (f"s{k}", name, value) for k in range(3) for name in ("unprocessed", "cardioid") for value in ("0", "-9")
    ]
    assert list(rows[0]).index("stoi") < list(rows[0]).index("fwssnr_raw")
    gains = np.array([float(row["si_sdr"]) for row in rows]).reshape(3, 4)
    low, high = re.search(rf"cardioid {KEY}=0 +si_sdr +\S+ +(\S+) to (\S+)", printed).groups()
    assert (float(low), float(high)) == pytest.approx(
        stats.ttest_rel(gains[:, 2], gains[:, 0]).confidence_interval(), abs=0.01
    )
    assert "By si_sdr:" in printed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out-differences.png", "out.csv"]


def test_a_stopped_sweep_goes_on_and_no_sound_is_processed_twice(three, tmp_path, monkeypatch):
    pytest.importorskip("clarity", reason="HASPI needs pyclarity")
    made, real, stop_at = [], comparison.processed, [3]

    def counted(material, config, told):
        if len(made) == stop_at[0]:
            raise KeyboardInterrupt
        made.append((material.name, config.model_dump_json()))
        return real(material, config, told)

    monkeypatch.setattr(comparison, "processed", counted)
    for name in "haspi", "hasqi":  # they take seconds each
        monkeypatch.setattr(f"hearproc.evaluation.clarity.{name}", lambda _, ears, *__: float(ears.std()))
    arguments = "compare", three, "--config", "cardioid", "--listener", "N2", "--listener", "N4", "--no-mbstoi", "--csv"
    with pytest.raises(AssertionError):
        cli(*arguments, tmp_path / "resumed.csv")
    assert [row["listener"] for row in table(tmp_path / "resumed.csv")] == ["N2", "N4"]
    stop_at[0] = None
    cli(*arguments, tmp_path / "resumed.csv")
    assert len(made) == len(set(made)) == 3 * (1 + 2)
    cli(*arguments, tmp_path / "whole.csv")
    assert (tmp_path / "resumed.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert len({row["haspi"] for row in table(tmp_path / "whole.csv")}) == 6


def test_values_of_the_fitting_share_the_sound_without_it(three, tmp_path, monkeypatch):
    pytest.importorskip("clarity", reason="HASPI needs pyclarity")
    made, real = [], comparison.processed
    monkeypatch.setattr(comparison, "processed", lambda *given: made.append(given[1].fitting) or real(*given))
    for name in "haspi", "hasqi":
        monkeypatch.setattr(f"hearproc.evaluation.clarity.{name}", lambda *_: 0.5)
    arguments = "--config", "cardioid", "--listener", "N3", "--vary", "fitting.rule=nal-r,fig6", "--no-mbstoi"
    cli("compare", three / "s0", *arguments)
    assert [each.rule if each.in_use() else None for each in made] == ["nal-r", None, "fig6"]


def test_what_was_kept_is_not_used_for_other_settings(three, tmp_path):
    arguments = "compare", three, "--config", "cardioid", "--output", f"none={tmp_path}", "--no-mbstoi", "--csv"
    levels_db = []
    for volume_db in 0, -6:
        with pytest.raises(hearproc.HearprocError, match="could not be scored"):
            cli(*arguments, tmp_path / "out.csv", "--set", f"output.volume_db={volume_db}")
        levels_db.append(float(table(tmp_path / "out.csv")[0]["level_db"]))
    assert (tmp_path / "out.csv.progress").exists()
    assert levels_db[0] - levels_db[1] == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("--vary", KEY, "should name a key once"),
        ("--vary", f"{KEY}=1,1", "values that differ"),
        ("--vary", f"{KEY}=1,99", "treble_db"),
        ("--vary", "output.trebel_db=1,2", "trebel_db"),
        ("--measure", "loudness", "is none of stoi"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(option, text, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        cli("compare", "nowhere", option, text)


@pytest.mark.slow
def test_a_sweep_on_two_workers_that_is_killed_halfway_gives_the_same_csv(tmp_path):
    arguments = ["compare", scenes(tmp_path / "scenes", 6), "--config", "cardioid", "--config", "fixed", "--no-mbstoi"]
    arguments += ["--vary", f"{KEY}=0,-6,-12", "--jobs", "2", "--csv"]
    kept = tmp_path / "resumed.csv.progress"
    with subprocess.Popen([*COMMAND, *arguments, tmp_path / "resumed.csv"], start_new_session=True) as run:
        wait_for(lambda: kept.exists() and kept.read_bytes().count(b"\n") > 12, "a third of it", 120)
        run.kill()
    wait_for(lambda: subprocess.run(["pgrep", "-r", "R,S", "-g", str(run.pid)]).returncode, "its workers to end", 20)
    assert not (tmp_path / "resumed.csv").exists()
    for name in "resumed.csv", "whole.csv":
        cli(*arguments, tmp_path / name)
    assert (tmp_path / "resumed.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.slow
def test_the_manuals_study_runs_from_its_sweep_to_its_results(tmp_path, monkeypatch):
    """A simulated listener takes the page's place."""

    def sit(folder, design: Design, _):
        with Session(folder, design) as session:
            session.accept_level(session.step)
            session.name_side(session.step, "left" if session.sound(session.step)[:, 0].any() else "right")
            session.name_side(session.step, "neither")
            talkers = list(read_design(folder)[1])
            while trial := next_trial(design, talkers, read_answers(folder)):
                heard = trial.snr_db > -5 - 2 * design.seed - (4 + design.seed % 2) * (trial.condition != "unprocessed")
                wrong = "".join(str(9 - int(each)) for each in trial.digits)
                session.answer(session.step, "A" if trial.other else trial.digits if heard else wrong)
        return True

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hearproc.cli.listen._run", sit)
    page, printed = (ROOT / "docs" / "study.md").read_text(encoding="utf-8"), ""
    for name, text in re.findall(r"`(\w+\.yaml)`:\n\n```yaml\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    with pytest.warns(hearproc.HearprocWarning, match="left and right"):
        for line in re.findall(r"^hearproc (.*)$", page, re.MULTILINE):
            printed += cli(*line.split())
    assert "gentle beat unprocessed" in printed
    assert len(table(tmp_path / "sweep.csv")) == 9
    assert (tmp_path / "taste" / "anna" / "scores.csv").exists()
