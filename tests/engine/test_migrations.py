"""What an earlier release stored, or another run at another rate, opens and goes on."""

import copy
import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest
import soundfile
import yaml
from helpers import MARKS, ROOT, cli, db, noise, processor
from scipy.signal import resample_poly

import hearproc
from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.attention import FOLLOWING, IN_FRONT, LOOKING
from hearproc.dsp.machine.stored import stored_arrays
from hearproc.engine.core import Engine
from hearproc.engine.migrations import VERSION, Snapshot, migrated
from hearproc.engine.state_file import load_state, restore, snapshot
from hearproc.evaluation.metrics import both_ears, si_sdr
from hearproc.files.recording import open_recording
from hearproc.listening.results import write_results
from hearproc.listening.session import Session
from hearproc.listening.store import read_design
from hearproc.settings import presets
from hearproc.settings.validation import all_keys

STORED = ROOT / "tests" / "stored"
FIRST = STORED / "version_1"


def read_state(path):
    with np.load(path) as archive:
        arrays = {name: archive[name] for name in archive if name != "header.json"}
        return Snapshot(json.loads(archive["header.json"]), arrays)


def without(source, destination, members=(), change_header=lambda header: None):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(destination, "w") as new:
        change_header(header := json.loads(old.read("header.json")))
        new.writestr("header.json", json.dumps(header))
        for name in set(old.namelist()) - {"header.json", *members}:
            new.writestr(name, old.read(name))
    return destination


@pytest.mark.filterwarnings("ignore:The replay differs", "ignore:.* was recorded with the weights")
@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_every_format_has_stored_files_that_open_whole(tmp_path, version):
    """Never make these files again: a new format adds a folder."""
    folder = STORED / f"version_{version}"
    cli("process", folder, tmp_path / "replayed.wav")
    replayed, heard = (soundfile.read(path)[0] for path in (tmp_path / "replayed.wav", folder / "output.wav"))
    # Version 3's input holds the leak of its own output, which another output's does not cancel for long.
    alike = slice(400 if version == 3 else None)
    assert replayed.shape == heard.shape
    assert np.corrcoef(replayed[alike].ravel(), heard[alike].ravel())[0, 1] > 0.3

    stored = read_state(folder / "start.state")
    assert stored.header["version"] == version
    engine = Engine(hearproc.load_config(folder / "config.yaml"), stored.header["sample_rate"])
    load_state(engine, folder / "start.state")
    loaded = snapshot(engine)
    assert loaded.header["clock"] == stored.header["clock"]
    for name in "inverse_upper", "inverse_diagonal", "noise_covariance", "guided_rtf", "spectra", "analysis_ring":
        assert stored.arrays[name].any()
        assert np.array_equal(loaded.arrays[name][:, : stored.arrays[name].shape[1]], stored.arrays[name])


def test_format_3_keeps_its_programs_and_its_canceller():
    programs, _ = open_recording(STORED / "version_3")
    assert [engine.config.beamformer.mode for engine in programs.engines] == ["guided", "cardioid"]
    assert [event.value for event in programs.pending_events() if event.control == Control.PROGRAM] == [1]
    taps = read_state(STORED / "version_3" / "start.state").arrays["feedback_taps"]
    assert taps.any()
    assert np.array_equal(programs.main.chain.canceller.taps, taps)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_state_from_when_it_always_suppressed_goes_on_in_focus(version):
    old = read_state(STORED / f"version_{version}" / "start.state")
    new = migrated(old).arrays
    assert new["focus"] == 1
    assert new["focus_hold_s"] >= 5
    if "candidate_weights" in old.arrays:  # none of the surroundings has been added
        assert np.array_equal(new["candidate_weights"][:, -1], old.arrays["candidate_weights"][:, -1])


def test_an_old_hold_keeps_the_surroundings_down_until_it_has_run_out():
    engine, path = Engine(hearproc.load_config(), 16000), STORED / "version_3" / "start.state"
    state, old, sound = snapshot(engine), migrated(read_state(path)).arrays, noise(13 * 16000)
    state.arrays.update({name: old[name] for name in ("focus", "focus_hold_s")})
    restore(engine, state, path)
    output = engine.run(sound)
    held_db, later_db = (db(output[start:][:8000], sound[start:][:8000, :2]) for start in (72000, 200000))
    assert held_db < -14
    assert later_db > -1


def test_format_4_goes_on_with_the_surroundings_that_it_let_in():
    old = read_state(STORED / "version_4" / "start.state")
    old.arrays["surroundings_shares"] = np.repeat([[0], [1]], 24, axis=0).astype(np.float32)
    weights = migrated(old).arrays["candidate_weights"]
    assert np.array_equal(weights[:24], old.arrays["candidate_weights"][:24])
    assert (weights[24:] == [0, 0, 0, 0, 1]).all()


def test_format_4_keeps_its_refit_and_the_wearers_controls():
    programs, source = open_recording(STORED / "version_4")
    assert programs.config.fitting.audiogram.left_db_hl[0] == 20
    programs.run(np.concatenate(list(source.blocks())))
    fitting, wanted = programs.config.fitting, programs.main.chain.controls.wanted
    assert (fitting.audiogram.left_db_hl[0], fitting.lowering.ratio, fitting.mpo.left_db_spl) == (10, 2, (90, 95))
    assert (wanted[Control.BASS_DB], wanted[Control.TREBLE_DB]) == (2, -3)


@pytest.mark.filterwarnings("ignore:.* was recorded with the weights")
def test_format_5_keeps_its_remote_microphone():
    programs, _ = open_recording(STORED / "version_5")
    path = read_state(STORED / "version_5" / "start.state").arrays["remote_path"]
    assert path.any()
    assert np.array_equal(snapshot(programs.main).arrays["remote_path"], path)
    assert [(x.control, x.value) for x in programs.pending_events()] == [(Control.REMOTE_MIX, 0.5)]


def test_recording_format_4_keeps_what_each_program_owns_and_its_refits():
    programs, source = open_recording(STORED / "recording_4")
    assert programs.owned == {"a": [], "b": ["fitting"]}
    replayed = programs.run(np.concatenate(list(source.blocks())))
    assert [each.fitting.audiogram.left_db_hl[-1] for each in programs.configs.values()] == [70, 50]
    assert np.corrcoef(replayed.ravel(), soundfile.read(STORED / "recording_4" / "output.wav")[0].ravel())[0, 1] > 0.9


def test_a_stored_listening_test_gives_its_results_and_goes_on(tmp_path):
    folder = shutil.copytree(STORED / "version_4" / "listening", tmp_path / "anna")
    assert write_results(folder).means["default"].mean == pytest.approx(-9, abs=0.1)
    with Session(folder, read_design(folder)[0]) as session:
        assert session.state()["list"] == 2


def test_a_replay_that_differs_says_so(tmp_path):
    with pytest.warns(hearproc.HearprocWarning, match="differs from .*output.wav by .* another release"):
        cli("process", FIRST, tmp_path / "replayed.wav")


def test_a_replay_that_is_the_same_says_nothing(tmp_path, recwarn):
    shutil.copytree(FIRST, tmp_path / "run")
    cli("process", FIRST, tmp_path / "replayed.wav")
    shutil.move(tmp_path / "replayed.wav", tmp_path / "run" / "output.wav")
    recwarn.clear()
    cli("process", tmp_path / "run", tmp_path / "again.wav")
    assert not recwarn


@pytest.mark.parametrize(("look_deg", "following", "choice"), [(0, 0, IN_FRONT), (-45, 0, LOOKING), (90, 1, FOLLOWING)])
def test_format_1_keeps_its_talker_and_its_levels(look_deg, following, choice):
    old = read_state(FIRST / "start.state")
    old.arrays.update(look_deg=np.array([look_deg], float), following=np.array([following]))
    new = migrated(old).arrays
    assert (new["attention"], new["talker_deg"]) == (choice, look_deg)
    assert np.array_equal(new["speech_covariances"][:, look_deg // 15], old.arrays["speech_covariance"])
    assert not new["speech_covariances"][:, look_deg // 15 + 6].any()
    assert new["loudness_peak"] == old.arrays["loudness"][1]
    assert new["compressor_levels_db"].tolist() == old.header["compressor_levels_db"]


def test_a_stored_config_keeps_its_meaning_whatever_the_presets_become(monkeypatch):
    content = yaml.safe_load((FIRST / "config.yaml").read_text())
    monkeypatch.setattr(presets, "CONFIGS", FIRST / "nowhere")
    config = presets.stored_config(content, FIRST / "config.yaml")
    assert config.model_dump(mode="json", exclude_unset=True) == content
    assert config.microphones.sofa is None


def test_the_default_preset_changes_a_file_from_release_1_only_by_its_improvements():
    content = yaml.safe_load((FIRST / "config.yaml").read_text())
    older = dict.fromkeys(["stft.full_band", "postfilter.keep_directions", "feedback.enabled"], False)
    older |= {"beamformer": {"suppress": "always", "update_every": 1, "decision_samples": 16}, "fitting.above": "hold"}
    config = hearproc.load_config(FIRST / "config.yaml", older)
    assert config == presets.stored_config(content, FIRST / "config.yaml")
    assert "microphones.sofa" in all_keys(hearproc.Config)


def test_stored_names_are_unique():
    names = [mark.name for mark, _ in stored_arrays(Engine(hearproc.load_config(), 16000).chain)]
    assert len(set(names)) == len(names)


@pytest.mark.slow
def test_a_state_that_lacks_any_one_array_loads_and_that_array_starts_fresh(scene, tmp_path):
    config = hearproc.load_config("default", {"stft.frame_samples": 128, "beamformer.filter_length": 4})
    engine, fresh = Engine(config, 16000), snapshot(Engine(config, 16000)).arrays
    stream = hearproc.Processor(config)
    stream.calibrate((0, 0.3), [(0.3, 0.6)])
    stream.process(scene.mix[20000:40000])
    stream.save_state(tmp_path / "whole")
    whole = read_state(tmp_path / "whole").arrays
    for name in whole:
        load_state(engine, without(tmp_path / "whole", tmp_path / "less", [f"{name}.npy"]))
        loaded = snapshot(engine).arrays
        assert all(np.array_equal(loaded[each], (fresh if each == name else whole)[each]) for each in whole), name
        assert -25 < db(engine.run(scene.mix[40000:42000]), scene.mix[40000:42000, :2]) < 4, name


def test_a_state_that_lacks_a_control_or_a_counter_loads(tmp_path):
    stream = processor("paper", {"output.volume_db": -6})
    stream.process(noise(1000))
    stream.save_state(tmp_path / "whole")

    def older(header):
        del header["controls"]["volume_db"], header["controls"]["freeze"], header["faults"]["bin_resets"]

    twin = processor("paper", {"output.volume_db": -6})
    twin.load_state(without(tmp_path / "whole", tmp_path / "less", change_header=older))
    assert np.array_equal(twin.process(noise(1000)), stream.process(noise(1000)))


@pytest.mark.parametrize("preset", ["paper", "default"])
def test_what_was_learnt_at_16_khz_serves_at_48(scene, tmp_path, preset):
    first, second = processor(preset), processor(preset, rate=48000)
    first.calibrate(MARKS.noise, MARKS.interferers)
    first.process(scene.mix[:96000])
    first.save_state(tmp_path / "state")
    second.load_state(tmp_path / "state")
    second.save_state(tmp_path / "moved")
    before, after = read_state(tmp_path / "state").arrays, read_state(tmp_path / "moved").arrays
    rings = {
        "delay_ring",
        "input_ring",
        "analysis_ring",
        "synthesis_ring",
        "output_ring",
        "spectra",
        "reverberation",
        "limiter_envelope",
    }
    assert not any(after[name].any() for name in rings)
    changed = {name for name in before.keys() - rings if not np.array_equal(before[name], after[name])}
    assert all(name.startswith(("compressor", "refit", "lowering")) for name in changed)  # these span the full band

    rest, reference = scene.mix[96000:160000], scene.reference[96000:156000]
    slow = first.process(rest)[first.latency_samples :]
    fast = resample_poly(second.process(resample_poly(rest, 3, 1))[second.latency_samples :], 1, 3)
    scores = [both_ears(si_sdr, reference, output[: len(reference)]) for output in (slow, fast)]
    assert scores[1] == pytest.approx(scores[0], abs=1)


def test_what_is_scheduled_keeps_its_time_at_another_rate(tmp_path):
    stream = processor("default")
    stream.process(noise(8000))
    stream.look(30, after_s=2)
    stream.save_state(tmp_path / "state")
    engine = Engine(stream.config, 44100)
    load_state(engine, tmp_path / "state")
    assert [event.sample - engine.clock for event in engine.pending_events()] == [88200]


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copied_processor_goes_on_bit_for_bit_and_alone(scene, duplicate):
    stream = processor("default", rate=44100)
    stream.look(40, after_s=0.5)
    stream.process(scene.mix[:20001])
    twin = duplicate(stream)
    expected = stream.process(scene.mix[20001:40000])
    del stream
    assert np.array_equal(twin.process(scene.mix[20001:40000]), expected)
