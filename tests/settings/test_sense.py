"""Settings that cannot be meant, that do nothing, or that are spelt another way."""

import pytest
from helpers import ROOT

import hearproc
from hearproc.settings.presets import preset_names, stored_config

LISTENER = ROOT / "examples" / "listener.csv"


def table(levels, rows):
    content = {"frequencies_hz": [500, 2000], "levels_db_spl": levels, "left_db": rows, "right_db": rows}
    return {"fitting.rule": "table", "fitting.table": content | {"levels_of": "band"}}


@pytest.mark.parametrize(
    "settings",
    [
        table([55, 65, 75], [[68, 78], [75, 84], [82, 90]]),
        table([50, 80], [[50, 55], [66, 70]]),
        table([65], [[70, 84]]),
    ],
)
def test_outputs_in_place_of_gains_are_refused_but_a_stored_config_opens(settings, tmp_path):
    with pytest.raises(hearproc.HearprocError, match=r"fitting\.table .* outputs in dB SPL"):
        hearproc.load_config("default", settings)
    assert stored_config(hearproc.load_config().model_dump() | settings, tmp_path).fitting.table


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings", [table([50, 65, 80], [[70, 75], [60, 65], [45, 50]]), table([0, 40, 140], [[0, 0], [50, 50], [50, 50]])]
)
def test_a_profound_loss_and_an_expander_are_taken(settings):
    assert hearproc.load_config("default", settings).fitting.in_use()


@pytest.mark.parametrize(
    ("preset", "settings", "listener", "key"),
    [
        ("default", table([65], [[20, 20]]) | {"fitting.rule": "nal-r"}, None, "fitting.table"),
        ("default", table([65], [[20, 20]]), LISTENER, "fitting.audiogram"),
        ("default", {"fitting.rule": "fig6"}, None, "fitting.rule"),
        ("default", {"fitting.attack_s": 0.005}, LISTENER, "fitting.attack_s"),
        ("default", {"beamformer.iterations": 5}, None, "beamformer.iterations"),
        ("default", {"microphones.receivers": [1, 2, 3, 4]}, None, "microphones.receivers"),
        ("default", {"postfilter": {"enabled": False, "floor_db": -3}}, None, "postfilter.floor_db"),
        ("paper", {"postfilter.enabled": True}, None, "postfilter.enabled"),
        ("cardioid", {"beamformer.p": 1}, None, "beamformer.p"),
    ],
)
def test_a_setting_with_no_effect_is_named(preset, settings, listener, key):
    with pytest.warns(hearproc.HearprocWarning, match=f"{key} has no effect, because") as caught:
        hearproc.load_config(preset, settings, listener=listener)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", preset_names())
def test_no_preset_gets_such_a_message(preset):
    assert hearproc.load_config(preset, listener=LISTENER).fitting.in_use()


def test_a_table_must_say_that_its_levels_are_not_those_of_speech():
    with pytest.warns(hearproc.HearprocWarning, match="not as the overall level of speech"):
        hearproc.load_config("default", table([50, 80], [[20, 20], [9, 9]]) | {"fitting.table.levels_of": None})


def test_choices_are_read_in_any_letter_case(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: Focus\nfitting: {rule: NAL-R}\nbeamformer: {mode: Guided}\n")
    assert hearproc.load_config(tmp_path / "mine.yaml") == hearproc.load_config("focus")


@pytest.mark.parametrize(
    "value", ["!!bool maybe", "!!timestamp soon", "!!int", "!!float ''", "!!map 3", "!!set [1]", "!x 1"]
)
def test_a_tag_that_does_not_fit_names_its_line(tmp_path, value):
    (tmp_path / "mine.yaml").write_text(f"output:\n  volume_db: {value}\n")
    with pytest.raises(hearproc.HearprocError, match=r"mine\.yaml, line 2"):
        hearproc.load_config(tmp_path / "mine.yaml")
