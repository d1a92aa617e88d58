import numpy as np
import pytest
from helpers import ROOT, db, noise, processor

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
