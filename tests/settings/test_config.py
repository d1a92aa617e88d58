import pytest
from helpers import PRESETS, ROOT, import_file, shell

import hearproc
from hearproc.settings.presets import config_yaml

TEXT = "extends: paper\nbeamformer:\n  time_constant_s: 1.5\n  p: 0.001\n"


def load(tmp_path, content):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return hearproc.load_config(path)


def test_paper_has_the_papers_settings():
    config = hearproc.load_config("paper")
    settings = config.beamformer
    assert (config.stft.frame_samples, config.stft.hop_samples, config.postfilter.enabled) == (512, 256, False)
    assert (settings.p, settings.time_constant_s, settings.interferer_gain_db) == (0.5, 0.45, -20)
    assert (settings.filter_length, settings.prediction_delay) == (16, 3)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_written_config_reads_back(tmp_path, preset):
    config = hearproc.load_config(preset, listener=ROOT / "examples" / "listener.csv")
    assert load(tmp_path, config_yaml(config)) == config


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# Hörgerät\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("  ", "\t").replace(": ", ":\t"),
        TEXT.replace("0.001", "1e-3"),
        "extends: paper\nbeamformer.time_constant_s: 1.5\nbeamformer.p: 0.001",
    ],
)
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, content):
    assert load(tmp_path, content) == hearproc.load_config(
        "paper", {"beamformer": {"time_constant_s": 1.5, "p": 0.001}}
    )


def test_off_is_a_word(tmp_path):
    config = load(tmp_path, "beamformer: {mode: off, filter_length: 010}\npostfilter: {enabled: off}")
    assert (config.beamformer.mode, config.beamformer.filter_length, config.postfilter.enabled) == ("off", 10, False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("1.5", "1,5"), "decimal comma. Write 1.5"),
        (TEXT.replace("time_constant_s", "time_constnat_s"), "Did you mean beamformer.time_constant_s"),
        ("time_constant_s: 2", "Did you mean beamformer.time_constant_s"),
        (TEXT + "  p: 1\n", "line 5: the key p is a duplicate of the one on line 4"),
        ("beamformer: {p: 3}", "beamformer.p should be less than or equal to 2, but is 3"),
        ("beamformer: {p: true}", "expected a number"),
        ("beamformer: {p: nan}", "finite"),
        ("beamformer: 3", "section"),
        ("beamformer: {filter_length: 1000000000}", "less than or equal to 64"),
        ("beamformer: {filter_length: 64}\nmicrophones: {channels: [1, 2, 3, 4, 5, 6]}", "limit is 256"),
        ("beamformer: {prediction_delay: 20}", "longer than filter_length"),
        ("stft: {frame_samples: 1048576}", "2048"),
        ("stft: {hop_samples: 512}", "more than half"),
        ("microphones: {channels: [1, 2, 3]}", "2, 4, 6 or 8"),
        ("microphones: {channels: [0, 1, 2, 3]}", "greater than or equal to 1"),
        ("microphones: {trims_db: [0,5, 0, 0, 0]}", "not a comma"),
        ("fitting: {rule: table}", "fitting.table is not given"),
        ("extends: mine.yaml", "circle"),
        ("extends: papr", "Did you mean paper"),
        ("a: !!python/object/apply:os.getcwd []", "constructor"),
        ("a: &a [1]\nb: [" + "*a, " * 50 + "]", "aliases"),
        pytest.param("[" * 5000, "not valid YAML", id="deep"),
        pytest.param("#" * 5_000_000, "4 MB", id="huge"),
        ("", "empty"),
        (b"RIFF\0\0\0\0WAVE", "not a text file"),
    ],
)
def test_a_wrong_config_names_the_cause(tmp_path, content, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        load(tmp_path, content)


def test_a_users_mistake_is_one_line_and_a_failing_status(tmp_path):
    result = shell("process", "in.wav", "out.wav", "--set", "beamformer.q=1", cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: ")
    assert result.stderr.count("\n") == 1


def test_version():
    assert shell("--version").stdout == f"hearproc {hearproc.__version__}\n"


def test_the_manual_lists_every_key():
    reference = import_file(ROOT / "tools" / "key_reference.py")
    for page, table in reference.tables().items():
        assert table in page.read_text(encoding="utf-8"), "run tools/key_reference.py"
