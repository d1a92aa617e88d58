"""The examples that need no device. tests/devices/test_scripting.py has the others."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, db
from matplotlib.image import imread

import hearproc

EXAMPLES = ROOT / "examples"


def test_every_example_is_short_and_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    for example in EXAMPLES.glob("*.py"):
        assert len(example.read_text(encoding="utf-8").splitlines()) < 40
        assert example.name in manual


def test_the_mask_and_the_direction_are_plotted(scene, tmp_path):
    cli("process", scene.folder / "mix.flac", tmp_path / "out.wav", "--signals", tmp_path / "signals.npz")
    subprocess.run([sys.executable, EXAMPLES / "plot_signals.py", "signals.npz", "plot.png"], cwd=tmp_path, check=True)
    assert len(np.unique(imread(tmp_path / "plot.png")[50:200, 200:800, 1])) > 100


TOY = """
<ir_version: 8, opset_import: ["": 17]>
toy (float[1, 1, 4, 257, 2] pairs, float[1, 1, 257] memory) => (float[1, 1, 257] mask, float[1, 1, 257] next_memory)
<float rate = {0.005}, float least = {0.000001}, float quarter = {0.25}>
{
    summed = ReduceSumSquare <axes = [2, 4], keepdims = 0> (pairs)
    mean = Mul(summed, quarter)
    power = Add(mean, least)
    level = Log(power)
    rise = Sub(level, memory)
    mask = Sigmoid(rise)
    change = Mul(rise, rate)
    next_memory = Add(memory, change)
}
"""  # it keeps what rises over each bin's recent level


def test_an_onnx_mask_turns_steady_noise_down(scene, tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime", reason="needs the extra `test`")
    onnx = pytest.importorskip("onnx", reason="needs the extra `test`")
    monkeypatch.chdir(tmp_path)
    onnx.save(onnx.parser.parse_model(TOY), "mask.onnx")
    soundfile.write("in.wav", scene.mix[:64000], 16000, "FLOAT")
    cli("process", "in.wav", "out.wav", "--config", EXAMPLES / "onnx_mask.yaml", "--signals", "signals.npz")
    with np.load("signals.npz") as signals:
        assert signals["mask"][64:72].mean() > signals["mask"][24:30].mean() + 0.1  # the talker starts at 2 s
    assert -15 < db(soundfile.read("out.wav")[0][8000:16000], scene.mix[8000:16000, :2]) < -4


@pytest.mark.slow
def test_the_mask_that_the_reader_trains_helps_in_another_scene(scene, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="needs PyTorch, which no extra installs")
    monkeypatch.chdir(tmp_path)
    for seed in "23":
        cli("simulate", "demo", seed, "--set", f"seed={seed}")
    subprocess.run([sys.executable, EXAMPLES / "train_mask.py", "2", "3"], check=True)
    assert hearproc.score(scene.folder, hearproc.load_config(EXAMPLES / "onnx_mask.yaml"))["stoi"] > 0.08
