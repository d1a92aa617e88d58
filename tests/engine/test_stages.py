import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, SHARED, cli, db, noise, processor, tone

import hearproc
from hearproc.evaluation.scene import Scene
from hearproc.stages import Stft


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
        ("spectrum[:] = np.roll(spectrum, 1)", "allocates memory at line 4"),
        ("state[0] = 1\n    spectrum[0] *= 2\n    spectrum[:] = 0.5 * spectrum", "allocates memory at line 6"),
        ("print(state[0])", "needs the Python interpreter at line 4"),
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


PASSING = {"waveform": "block", "microphones": "microphones", "beamformer": "ears", "ears": "ears"}


def timed(tmp_path, place, body, preset="unprocessed", rate=16000, **keys):
    arguments = {"mask": "microphones, mask", "beamformer": "microphones, ears"}.get(place) or PASSING[place]
    source = tmp_path / f"{place}.py"
    source.write_text(f"import numpy as np\n\ndef process({arguments}, state, parameters):\n    {body}\n")
    return processor(preset, {"stages": [{"source": str(source), "place": place, "python": True, **keys}]}, rate)


@pytest.mark.parametrize("place", ["microphones", "beamformer", "ears"])
@pytest.mark.parametrize("rate", [16000, 48000])
def test_a_deadline_only_delays_the_sound_and_joins_the_latency(tmp_path, place, rate):
    body, x = f"{PASSING[place]}[0] *= 0.5", noise(rate // 2)
    at_once, later = (timed(tmp_path, place, body, "cardioid", rate, deadline_ms=ms) for ms in (None, 9))
    delay = later.latency_samples - at_once.latency_samples
    assert delay == rate // 100  # whole hops of 2 ms
    assert np.allclose(later.process(x)[delay:], at_once.process(x)[:-delay], atol=1e-6)


@pytest.mark.parametrize(("python", "deadline_ms", "wait"), [(False, None, 0), (True, None, 0), (True, 9.5, 152)])
def test_the_first_two_rows_of_a_waveform_stage_are_heard(tmp_path, python, deadline_ms, wait):
    keys = {"python": python, "deadline_ms": deadline_ms, "block_samples": 100}
    body = "for n in range(100): block[0, n], block[1, n] = 1e-3 * block[3, n], 1e-3 * block[2, n]"
    stream, x = timed(tmp_path, "waveform", body, **keys), noise(8000)
    assert stream.latency_samples == 64 + 100 + wait
    # So quiet a pair would pass for dead microphones, and be replaced.
    assert np.allclose(1e3 * stream.process(x)[164 + wait :], x[: -164 - wait, [3, 2]], atol=1e-6)


def test_a_b_plays_the_microphones_at_a_waveform_stages_whole_delay(tmp_path):
    stream = timed(tmp_path, "waveform", "block[:] = 0", block_samples=160, delay_samples=77, deadline_ms=5)
    stream.set("bypass", 1)
    assert stream.latency_samples == 64 + 160 + 77 + 80
    assert np.allclose(stream.process(noise(8000))[2381:], noise(8000)[2000:-381, :2], atol=1e-6)


@pytest.mark.parametrize("place", list(PASSING))
def test_when_a_stage_fails_the_own_sound_fades_in_with_no_gap_or_jump(tmp_path, place):
    body = f"state += 1; assert not 500 < state[0] <= 1000; {PASSING[place]}[:] *= -0.1"
    stream = timed(tmp_path, place, body, deadline_ms=4)
    with pytest.warns(hearproc.HearprocWarning, match="AssertionError"):
        y = stream.process(tone(500, 3, 0.2))[stream.latency_samples :, 0]
    levels = abs(y[:47040]).reshape(-1, 160).max(axis=1)  # each 10 ms; the stage fails from 1 to 2 s
    assert levels[[50, 150, 250]] == pytest.approx([0.02, 0.2, 0.02], rel=0.02)
    assert levels[90:200].min() > 0.015
    assert np.diff(levels[90:]).max() < 0.012
    assert abs(np.diff(y[15800:16100])).max() < 0.006  # the quiet tone itself steps by 0.004


def test_a_late_mask_meets_its_own_frame(scene, tmp_path):
    body, x = "state += 1; mask[:] = state[0] // 50 % 2", scene.mix[32000:64000]
    at_once, later = (timed(tmp_path, "mask", body, "default", deadline_ms=ms) for ms in (None, 20))
    for stream in at_once, later:
        stream.set("freeze", 1)  # or the filters would learn from it at different times
    y = at_once.process(x)[:-320]
    assert db(later.process(x)[320:] - y, y) < -25
    assert db(y[1800:3000], x[1800:3000, :2]) > db(y[3400:4600], x[3400:4600, :2]) + 8


def oracle_mask(tmp_path, scene, overrides):
    config = hearproc.load_config("default")
    target, mix = (abs(hearproc.stft(x, config)[:, 0]) ** 2 for x in (scene.components["target"], scene.mix))
    rest = abs(hearproc.stft(scene.mix - scene.components["target"], config)[:, 0]) ** 2
    np.save(tmp_path / "masks.npy", target / (target + rest + 1e-9 * mix.mean()))
    (tmp_path / "oracle.py").write_text(
        "import numpy as np\n"
        "def prepare(frequencies_hz, hop_s, masks): return np.zeros(1, int), np.load(masks)\n"
        "def process(microphones, mask, state, masks): state += 1; return masks[state[0] - 1]\n"
    )
    stage = {"source": str(tmp_path / "oracle.py"), "place": "mask", "python": True, "deadline_ms": 8}
    stage["parameters"] = {"masks": str(tmp_path / "masks.npy")}
    return processor("default", {"stages": [stage], "network.enabled": False} | overrides)


def test_with_no_network_a_mask_finds_the_talker_and_teaches_the_filters(tmp_path):
    targets = [{"active_s": [1, 6], "azimuth_deg": 70, "distance_m": 1.5}]
    others = {"interferers": [{"active_s": [0, 6], "azimuth_deg": -20, "distance_m": 1.5}]}
    scene = Scene(hearproc.simulate("demo", tmp_path / "scene", {"duration_s": 6, "targets": targets} | others))
    stream, last = oracle_mask(tmp_path, scene, {"postfilter.enabled": False}), scene.targets[-1]
    end = round(16000 * (last.active_s[1] - 0.3))
    y = stream.process(scene.mix[:end])[stream.latency_samples :]
    assert stream.signals()["direction_deg"] == pytest.approx(last.azimuth_deg, abs=20)
    assert not stream._engine.chain.guide.network.context.memory.any()
    span = slice(len(y) - 32000, len(y))
    wanted = scene.reference[span]
    assert db(y[span] - wanted, scene.mix[span, :2] - wanted) < -3


def test_with_no_network_a_look_gives_the_direction(scene, tmp_path):
    stream = oracle_mask(tmp_path, scene, {})
    stream.look(-120)
    stream.process(scene.mix[:64000])
    assert stream.signals()["direction_deg"] == -120


@pytest.mark.parametrize(("preset", "rate"), [("default", 16000), ("default", 44100), ("paper", 48000)])
def test_stft_gives_exactly_the_frames_that_a_stage_gets(tmp_path, preset, rate):
    stream = timed(tmp_path, "microphones", "SEEN.append(microphones.copy())\nSEEN = []", preset, rate)
    stream.process(x := noise(rate // 4))
    soundfile.write(tmp_path / "in.wav", x, rate, "FLOAT")
    seen = sys.modules["hearproc_stage_microphones"].SEEN
    assert np.array_equal(hearproc.stft(x, stream.config, rate), seen)
    assert np.array_equal(hearproc.stft(tmp_path / "in.wav", stream.config), seen)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"stages.0.deadline_ms": 5}, "deadline_ms is for a stage with `python: true`"),
        ({"stages.0.block_samples": 5}, "for a stage on the waveform"),
        ({"stages.0.delay_samples": 5}, "no multiple of the hop, 32"),
        ({"stages.2.python": True}, "no stages.2: stages has 1 items"),
        ({"network.enabled": False}, "needs a stage with `place: mask`"),
    ],
)
def test_a_stages_wrong_key_is_named(overrides, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        hearproc.load_config(ROOT / "examples" / "transient_softener.yaml", overrides)


def test_a_path_reaches_into_a_list(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    changes = {"stages.0.parameters.memory_s": 1, "stages.1.source": "endfire.py", "microphones.channels.3": 7}
    config = hearproc.load_config("transient_softener.yaml", changes)
    assert config.stages[0].parameters == {"rise_db": 12, "memory_s": 1}
    assert config.stages[1].source == str(ROOT / "examples" / "endfire.py")
    assert config.microphones.channels == (1, 2, 3, 7)


@pytest.mark.parametrize(("frame", "hop", "window"), [(512, 256, None), (400, 160, np.hamming(400)), (8, 8, [1] * 8)])
def test_the_streaming_stft_gives_the_sound_back(frame, hop, window):
    stft, x = Stft(frame, hop, window=window), noise(hop * 20, 2).T
    y = np.concatenate([stft.synthesise(stft.analyse(block)) for block in np.split(x, 20, axis=1)], axis=1)
    assert np.allclose(y[:, stft.delay_samples :], x[:, : x.shape[1] - stft.delay_samples], atol=1e-6)


def gtcrn():
    pytest.importorskip("onnxruntime", reason="needs the extra `test`")
    if not (model := SHARED / "data" / "models" / "gtcrn.onnx").exists():
        pytest.skip("needs GTCRN's model in ../shared")
    x, theirs = (soundfile.read(model.with_name(f"gtcrn-{name}.wav"))[0] for name in ("input", "output"))
    stream = processor(ROOT / "examples" / "gtcrn.yaml", {"stages.0.parameters.model": str(model)})
    return stream, np.repeat(x[:, None], 4, axis=1), theirs


def test_gtcrn_as_a_stage_gives_its_authors_output():
    stream, x, theirs = gtcrn()
    y = stream.process(x)[stream.latency_samples :]
    assert max(db(y[:, ear] - theirs[: len(y)], theirs) for ear in range(2)) < -45


def test_a_models_memory_and_the_blocks_under_way_are_in_the_state(tmp_path):
    stream, x, _ = gtcrn()
    first = stream.process(x[:20011])
    stream.save_state(tmp_path / "state")
    rest = stream.process(x[20011:24000])
    stream.reset()
    assert np.array_equal(stream.process(x[:4000]), first[:4000])
    stream.load_state(tmp_path / "state")
    assert np.array_equal(stream.process(x[20011:24000]), rest)
