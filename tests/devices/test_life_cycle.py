"""While any sound can come out a mute is obeyed, and a start that fails leaves nothing behind."""

import csv
import json

import soundfile
from helpers import noise
from jack_rig import RATE, assert_replays, read
from test_scripting import script


def test_a_mute_is_obeyed_during_a_stall_and_the_run_goes_on_after_it(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(RATE), RATE, "FLOAT")
    text = f"""
        import os, signal, time
        with hearproc.Live(hearproc.load_config("unprocessed"), input="in.wav", record="run") as live:
            live.wait(0.5)
            os.kill({rig.server.pid}, signal.SIGSTOP)
            try:
                while live.status()["running"]:
                    time.sleep(0.05)
                with pytest.raises(hearproc.HearprocError):
                    live.set("volume_db", 3)
                live.set("mute", 1)
                print(live.status()["duration_s"])
            finally:
                os.kill({rig.server.pid}, signal.SIGCONT)
            while not live.status()["running"]:
                time.sleep(0.05)
            live.wait(0.8)
            live.set("bass_db", -3)
        """
    stalled = round(RATE * float(script(rig, text, tmp_path)[0]))
    ears = abs(read(tmp_path / "run" / "output.wav"))
    assert ears[stalled + RATE // 2 :].max() < 1e-6 < 0.05 < ears[:stalled].max()


def test_a_start_that_fails_leaves_no_folder(rig, tmp_path):
    text = """
        import os
        from unittest.mock import patch
        with patch("hearproc.devices.stream.Stream.start", side_effect=hearproc.HearprocError("busy")):
            with pytest.raises(hearproc.HearprocError, match="busy"):
                hearproc.Live(hearproc.load_config("unprocessed"), "system", record="run")
        assert not os.path.exists("run")
        hearproc.Live(hearproc.load_config("unprocessed"), "system", record="run").close()
        """
    script(rig, text, tmp_path)


def test_a_program_owns_the_fitting_that_its_file_states_and_its_refit_replays(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(RATE, level=0.003), RATE, "FLOAT")
    (tmp_path / "own.yaml").write_text("extends: unprocessed\nfitting: {audiogram: N1}\n")
    text = """
        def fitted(listener):
            return hearproc.load_config("unprocessed", listener=listener)

        programs = {"own": "own.yaml", "shared": "cardioid"}
        with hearproc.Live(fitted("N1"), input="in.wav", programs=programs, record="run") as live:
            live.refit(fitted("N2"))
            live.set("program", "own")
            assert live.config_of("own").fitting == fitted("N1").fitting
            live.refit(fitted("N5"), "own")
            live.set("volume_db", -7)
            live.set("floor_db", -9)
            live.wait(0.5)
            for name, listener in zip(live.programs, ("N2", "N5", "N2")):
                assert live.config_of(name).fitting == fitted(listener).fitting
            with pytest.warns(hearproc.HearprocWarning, match="starts up to .* dB louder than was heard"):
                live.save_config("saved.yaml", "own")
        saved = hearproc.load_config("saved.yaml")
        assert (saved.fitting, saved.output.volume_db, saved.postfilter.floor_db) == (fitted("N5").fitting, -7, -9)
        """
    script(rig, text, tmp_path)
    assert_replays(tmp_path / "run")


def test_a_rating_that_meets_a_full_disk_spoils_no_other_and_accents_survive_a_spreadsheet(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(RATE), RATE, "FLOAT")
    text = """
        import os, resource
        programs = {"b": "cardioid"}
        with hearproc.Live(hearproc.load_config("unprocessed"), None, "in.wav", programs, "run", blind=True) as live:
            live.rate("a", 3, "trop métallique")
            usual = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("run/ratings.csv") + 9, usual[1]))
            with pytest.raises(hearproc.HearprocError, match="not saved"):
                live.rate("b", 9, "clearer, but sharp")
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
            live.rate("b", 8)
        """
    script(rig, text, tmp_path)
    path = tmp_path / "run" / "ratings.csv"
    assert path.read_bytes().startswith(b"\xef\xbb\xbftime_s")
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    assert [(row["rating"], row["comment"]) for row in rows] == [("3.0", "trop métallique"), ("8.0", "")]
    key = json.loads((tmp_path / "run" / "key.json").read_text())
    assert not set(key) & set(key.values())
