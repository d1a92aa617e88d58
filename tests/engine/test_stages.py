import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, db, noise, processor

import hearproc


def with_stage(tmp_path, body):
    (tmp_path / "stage.py").write_text(f"import numpy as np\n\ndef process(spectrum, state, parameters):\n    {body}\n")
    return processor("bypass", {"stages": [{"source": str(tmp_path / "stage.py")}]})


def test_the_example_softens_a_bang_and_leaves_steady_sound():
    assert len((ROOT / "examples" / "transient_softener.py").read_text().splitlines()) < 30
    stream = processor(ROOT / "examples" / "transient_softener.yaml", {"beamformer.mode": "off"})
    x = noise(24000, level=0.002)
    x[20000:20050] *= 100
    y = stream.process(x)[stream.latency_samples :]
    assert abs(db(y[8000:19000], x[8000:19000, :2])) < 0.5
    assert db(y[20000:20050], x[20000:20050, :2]) < -6


def test_a_stage_changes_the_spectrum_in_place(tmp_path):
    y = with_stage(tmp_path, "spectrum[1] *= 0.5").process(noise(3000))
    assert np.allclose(y[512:], noise(3000)[:-512, :2] * [1, 0.5], atol=1e-6)


def test_a_stage_may_be_a_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    stream = processor("bypass", {"stages": [{"source": "transient_softener", "parameters": {"rise_db": -60}}]})
    assert db(stream.process(noise(3000)), noise(3000)) < -50


@pytest.mark.parametrize(
    "body", ["spectrum[0, 9] = np.nan", "spectrum[1, 9] = 1e30", "spectrum[0, 9999] = 0", "raise ValueError('no')"]
)
def test_a_faulty_stage_cannot_reach_the_ears(tmp_path, body):
    stream = with_stage(tmp_path, body)
    assert np.array_equal(stream.process(noise(2560)), processor("bypass").process(noise(2560)))
    assert stream.faults["stage_faults"] == 10


def test_a_loud_stage_is_limited(tmp_path):
    y = with_stage(tmp_path, "spectrum[0, 9] = spectrum[0, 20] = 300").process(noise(3000))
    assert 0.9 < abs(y).max() <= 10 ** (-0.1 / 20)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("spectrum.wrong()", "does not compile at line 4"),
        ("spectrum[", "SyntaxError"),
        ("spectrum[:] = np.roll(spectrum, 1)", "allocates memory"),
        ("print(state[0])", "needs the Python interpreter"),
    ],
)
def test_an_unusable_stage_is_reported_before_any_sound(tmp_path, body, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        with_stage(tmp_path, body)


def placed(tmp_path, place, body, preset="default", python=True):
    arguments = {"mask": "microphones, mask", "beamformer": "microphones, ears"}.get(place, place)
    (tmp_path / "stage.py").write_text(
        f"import numpy as np\n\ndef process({arguments}, state, parameters):\n    {body}\n"
    )
    stage = f"{{source: stage.py, place: {place}, python: {python}}}"
    (tmp_path / "stage.yaml").write_text(f"extends: {preset}\nstages: [{stage}]\n")
    return tmp_path / "stage.yaml"


@pytest.mark.parametrize("python", [False, True])
def test_a_stage_on_the_microphones_comes_before_the_beamformer(scene, tmp_path, python):
    config, x = placed(tmp_path, "microphones", "microphones[2] *= -1", "cardioid", python), scene.mix[32000:40000]
    assert np.allclose(processor(config).process(x), processor("cardioid").process(x * [1, 1, -1, 1]), atol=1e-6)


def test_a_stage_replaces_the_beamformer(tmp_path):
    y = processor(placed(tmp_path, "beamformer", "ears[:] = microphones[2:]", "unprocessed")).process(noise(3000))
    assert np.allclose(y[64:], noise(3000)[:-64, 2:], atol=1e-6)


@pytest.mark.parametrize(("value", "low_db", "high_db"), [(0, -30, -16), (1, -8, 1)])
def test_a_stage_replaces_the_mask(scene, tmp_path, value, low_db, high_db):
    stream, x = processor(placed(tmp_path, "mask", f"mask[:] = {value}")), scene.mix[32000:64000]
    assert low_db < db(stream.process(x), x[:, :2]) < high_db
    assert (stream.signals()["mask"] == value).all()


@pytest.mark.parametrize("python", [False, True])
def test_a_stage_that_always_fails_on_a_file_is_an_error_with_its_line(tmp_path, python):
    soundfile.write(tmp_path / "in.wav", noise(4000), 16000)
    config = placed(tmp_path, "ears", "ears[0, 9999] = 0", "unprocessed", python)
    with pytest.raises(hearproc.HearprocError, match="IndexError at line 4"):
        cli("process", tmp_path / "in.wav", tmp_path / "out.wav", "--config", config)


def test_a_stage_that_fails_at_times_is_a_warning(tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(4000), 16000)
    config = placed(tmp_path, "ears", "state += 1; assert state[0] != 7, 'seven'", "unprocessed")
    with pytest.warns(hearproc.HearprocWarning, match=r"failed in 1 frames.*AssertionError at line 4: seven"):
        cli("process", tmp_path / "in.wav", tmp_path / "out.wav", "--config", config)


def test_live_refuses_plain_python_and_says_why(tmp_path):
    with pytest.raises(hearproc.HearprocError, match=r"plain Python.*interpreter's lock"):
        hearproc.Live(hearproc.load_config(placed(tmp_path, "ears", "pass")))
