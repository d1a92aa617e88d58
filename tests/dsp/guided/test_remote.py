"""A microphone on the partner: what it gains, and that it never makes things worse."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile
from helpers import MARKS, cli, db, noise, processor
from scipy.signal import butter, lfilter, resample_poly

import hearproc
from hearproc.engine.core import Engine
from hearproc.engine.remote_link import RemoteLink
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError
from hearproc.evaluation.components import component_scores, trace
from hearproc.evaluation.cues import cue_errors
from hearproc.evaluation.loop import is_stable, run_loop
from hearproc.evaluation.metrics import both_ears, intelligibility, level_db
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.render import simulate

RATE = 16000
REMOTE = {"remote.channel": 5}
SCORED = slice(3 * RATE, None)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    @cache
    def made(settings):
        folder = tmp_path_factory.mktemp("remote")
        simulate("demo", folder, {"duration_s": 10, "babble.talkers": 8, "remote": {}} | json.loads(settings))
        return Scene(folder)

    def scene(azimuth_deg=0, **settings):
        talkers = {"targets": [talker(1, 10, azimuth_deg, 2, voice="female")], "interferers": [talker(0, 10, -110, 2)]}
        return made(json.dumps(talkers | settings))

    return scene


def talker(start_s, end_s, azimuth_deg, distance_m, **more):
    return {"active_s": [start_s, end_s], "azimuth_deg": azimuth_deg, "distance_m": distance_m, **more}


def heard(mix, preset="default", settings=REMOTE, marks=None):
    return enhance_array(hearproc.load_config(preset, settings), mix, marks or Marks()).astype(float)


def stoi(scene, output, span=SCORED):
    return both_ears(intelligibility, scene.reference[span], output[span])


def with_remote(scene, sound):
    return np.column_stack([scene.mix[:, :4], sound])


@pytest.mark.parametrize("preset", ["default", "focus", "quality"])
def test_it_beats_the_head_alone_at_the_same_delay(simulated, preset):
    scene = simulated()
    assert stoi(scene, heard(scene.mix, preset)) > stoi(scene, heard(scene.mix, preset, {})) + 0.06
    assert processor(preset, REMOTE, 48000).latency_samples == processor(preset, {}, 48000).latency_samples


def test_the_paper_takes_it_as_one_more_microphone(simulated):
    scene, slow = (
        simulated(targets=[talker(2, 10, 0, 2)], interferers=[talker(1, 10, -110, 2)]),
        {"beamformer.time_constant_s": 1.5},
    )
    five, four = (stoi(scene, heard(scene.mix, "paper", slow | each, MARKS)) for each in (REMOTE, {}))
    assert five > four + 0.02


def test_it_works_at_48_khz_and_keeps_the_band_above(simulated):
    scene = simulated()
    mix = resample_poly(scene.mix, 3, 1)
    mix[:, :4] += lfilter(*butter(6, 10000, "high", fs=48000), noise(len(mix), level=0.003), axis=0)
    stream = processor("remote", rate=48000)
    output = np.roll(stream.process(mix), -stream.latency_samples, axis=0)
    assert stoi(scene, resample_poly(output, 1, 3)) == pytest.approx(stoi(scene, heard(scene.mix)), abs=0.02)
    high = [lfilter(*butter(6, 10000, "high", fs=48000), x[:, :2], axis=0) for x in (output, mix)]
    assert db(*high) > -20


def test_the_partner_keeps_their_cues_as_the_head_turns(simulated):
    scene = simulated(60, head={"turns": [[5, 70]]})
    target = trace(scene, hearproc.load_config("remote"), Marks()).outputs["target"]
    for span in slice(3 * RATE, 5 * RATE), slice(7 * RATE, 10 * RATE):
        ild_db, itd_us = cue_errors(scene.components["target"][span, :2], target[span])
        assert (ild_db < 1.5, itd_us < 60) == (True, True), (ild_db, itd_us)


def test_the_components_are_scored_through_it(simulated):
    scene = simulated()
    traced = trace(scene, hearproc.load_config("remote"), Marks())
    assert (
        db(sum(traced.outputs[name] for name in scene.components) - traced.outputs["mix"], traced.outputs["mix"]) < -60
    )
    assert component_scores(scene, traced)["interferer_reduction_db"] > 12


@pytest.mark.parametrize("gain", [-0.02, 8])
def test_its_sensitivity_and_polarity_make_no_difference(simulated, gain):
    scene = simulated()
    usual, other = heard(scene.mix), heard(scene.mix * [1, 1, 1, 1, gain])
    assert db(other - usual, usual) < -30
    assert abs(both_ears(level_db, scene.reference[SCORED], other[SCORED])) < 2


def test_at_a_mix_of_0_the_samples_are_those_of_the_head_alone(simulated):
    mix = simulated().mix[: 4 * RATE]
    assert np.array_equal(heard(mix, settings=REMOTE | {"remote.mix": 0}), heard(mix, settings={}))


def test_the_mix_is_a_live_control(simulated):
    scene, stream, shares = simulated(), processor("remote"), []
    for mix, part in zip((1, 0.4, 0), np.split(scene.mix[RATE:], 3), strict=True):
        stream.set("remote_mix", mix)
        readings = [(stream.process(block), stream.signals())[1] for block in np.split(part, 30)][5:]
        shares.append(sum(x["remote_gains"].sum() for x in readings) / sum(x["gains"].sum() for x in readings))
    assert shares[0] > 0.4 > shares[1] > 0.05
    assert shares[2] == 0


def rubbed(sound):
    rub = (
        lfilter(*butter(1, 900, fs=RATE), noise(len(sound), 1)[:, 0])
        * np.repeat(noise(len(sound) // 400, 1, 1), 400) ** 2
    )
    return sound + 3 * rub * sound.std() / rub.std()


FAULTS = {
    "dead": lambda sound: 0 * sound,
    "clipped": lambda sound: sound.clip(-0.25 * sound.std(), 0.25 * sound.std()),
    "rubbed": rubbed,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_left_out_within_half_a_second_and_the_remote_comes_back(simulated, fault):
    scene, span = simulated(), slice(4 * RATE, 7 * RATE)
    sound = scene.mix[:, 4].copy()
    sound[span] = FAULTS[fault](sound[span])
    engine = Engine(hearproc.load_config("remote"), RATE)
    link, blocks, said = RemoteLink(engine), [], []
    for block in np.split(with_remote(scene, sound), 100):
        blocks.append(engine.run(block))
        said.append(link.status()["condition"])
    output, alone = np.roll(np.concatenate(blocks), -64, axis=0).astype(float), heard(scene.mix, settings={})
    during, after = slice(round(4.5 * RATE), 7 * RATE), slice(8 * RATE, None)
    assert stoi(scene, output, during) > stoi(scene, alone, during) - 0.02
    assert stoi(scene, output, after) > stoi(scene, alone, after) + 0.04
    assert max(db(output[k : k + 1600], scene.mix[k : k + 1600, :2]) for k in range(0, 159000, 1600)) < 3
    assert [max(set(part), key=part.count) for part in (said[20:40], said[45:70], said[80:])] == ["good", fault, "good"]


def test_one_that_is_astray_does_no_harm_and_is_named(simulated):
    scene, engine = simulated(remote={"azimuth_deg": 150}), Engine(hearproc.load_config("remote"), RATE)
    assert stoi(scene, heard(scene.mix)) > stoi(scene, heard(scene.mix, settings={})) - 0.01
    engine.run(scene.mix)
    assert RemoteLink(engine).status()["condition"] == "astray"


@pytest.mark.parametrize("link_ms", [0, 14, 40])
def test_its_lead_is_told_and_a_late_link_gives_no_echo(simulated, link_ms):
    scene, engine = simulated(remote={"link_ms": link_ms}), Engine(hearproc.load_config("remote"), RATE)
    output, alone = np.roll(engine.run(scene.mix), -64, axis=0).astype(float), heard(scene.mix, settings={})
    assert RemoteLink(engine).status()["lead_ms"] == pytest.approx(1.8 / 0.343 - link_ms, abs=0.5)
    assert stoi(scene, output) > stoi(scene, alone) - 0.01
    late = np.roll(scene.reference, round((link_ms - 1.8 / 0.343) * 16), axis=0)
    echoes_db = [both_ears(level_db, late[SCORED], (x - scene.reference)[SCORED]) for x in (output, alone)]
    assert echoes_db[0] < max(echoes_db[1] + 1, -20)


def test_a_warning_passes_as_it_does_without_it(simulated):
    scene, time_s = simulated(), np.arange(3 * RATE) / RATE
    siren = np.pad(np.sin(2 * np.pi * np.cumsum(900 + 300 * np.sin(2 * time_s)) / RATE), (5 * RATE, 2 * RATE))
    warning = (
        np.column_stack([np.roll(siren, k) for k in (0, 7, 1, 8, 30)]) * [1, 1, 1, 1, 0.25] * 2 * scene.mix[:, 0].std()
    )
    five, four = (both_ears(level_db, warning[:, :2], heard(scene.mix + warning, settings=x)) for x in (REMOTE, {}))
    assert five > max(four - 1, -3)


def test_another_talker_and_the_wearer_are_heard_while_the_partner_is_silent(simulated):
    targets = [talker(0.5, 4, 0, 2, voice="female"), talker(4, 7, 35, 1.2)]
    scene = simulated(targets=targets, interferers=[], snr_db=8, own_voice={"active_s": [[7.2, 10]]})
    output, other, own = heard(scene.mix), slice(round(4.3 * RATE), 7 * RATE), slice(round(7.4 * RATE), None)
    assert both_ears(level_db, scene.reference[other], output[other]) > -2.5
    voice, alone = scene.components["own_voice"][own, :2], heard(scene.mix, settings={})
    assert db(output[own] - voice, voice) < db(alone[own] - voice, voice) + 1


def test_feedback_through_it_is_held(simulated):
    sound, config = (
        0.04 * simulated().mix,
        hearproc.load_config("remote", {"feedback.enabled": True, "output.volume_db": 20}),
    )
    path = np.zeros((100, 5))
    path[:, 4] = lfilter(
        *butter(2, (1000, 4500), "bandpass", fs=RATE), noise(100, 1)[:, 0] * np.exp(-np.arange(100) / 12)
    )
    path *= 0.4 / abs(np.fft.rfft(path[:, 4], 1024)).max()
    assert is_stable(run_loop(Engine(config, RATE), sound, [(0, path)], 96), Engine(config, RATE).run(sound), RATE)


@pytest.mark.parametrize("preset", ["remote", "remote-mix"])
def test_nonsense_on_its_input_is_never_heard_as_a_burst(simulated, preset):
    scene = simulated()
    sound = scene.mix[:, 4].copy()
    sound[48000:48100], sound[64000:70000], sound[90000:100000] = np.nan, 1e20 * noise(6000, 1)[:, 0], 0.9
    output = heard(with_remote(scene, sound), preset, {})
    assert abs(output).max() < 2 * abs(scene.mix[:, :2]).max()


def test_the_plain_mix_is_in_the_middle_of_the_head_and_as_late_as_its_link(simulated):
    scene = simulated(60, remote={"link_ms": 20})
    output = heard(scene.mix, "remote-mix", {})[SCORED]
    remote = np.repeat(scene.mix[SCORED, 4:], 2, axis=1)
    assert min(np.corrcoef(remote[:, ear], output[:, ear])[0, 1] for ear in (0, 1)) > 0.85
    assert -9 < db(output, scene.mix[SCORED, :2]) < 0


def test_a_state_carries_what_was_learnt_of_it_and_also_serves_without_it(simulated, tmp_path):
    mix, (first, second), without = simulated().mix, (processor("remote") for _ in range(2)), processor("default")
    first.process(mix[:50001])
    first.save_state(tmp_path / "state")
    for stream in second, without:
        stream.load_state(tmp_path / "state")
    assert np.array_equal(second.process(mix[50001:60000]), first.process(mix[50001:60000]))
    assert -15 < db(without.process(mix[50001:60000, :4]), mix[50001:60000, :2]) < 0


def test_check_finds_its_channel(simulated, tmp_path):
    scene = simulated(targets=[talker(0, 5, 0, 1), talker(5, 10, 90, 1)], interferers=[], snr_db=25)
    spare = np.column_stack(
        [scene.mix[:, :4], noise(len(scene.mix), 1, level=1e-3), 0 * scene.mix[:, 4], scene.mix[:, 4]]
    )
    soundfile.write(tmp_path / "take.wav", spare, RATE, "FLOAT")
    assert "remote:\n  channel: 7" in cli("check", tmp_path / "take.wav")
    found = json.loads(cli("check", tmp_path / "take.wav", "--json"))["remote"]
    assert found == {"channel": 7, "lead_ms": pytest.approx(0.8 / 0.343, abs=0.5)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"remote.channel": 3}, r"remote.channel \(3\) is in microphones.channels"),
        ({"remote.channel": 9, "microphones.channels": [*range(1, 9)]}, "room for 6 on the head"),
        ({"remote.channel": 5, "stft.frame_samples": 256}, "frame_samples of 512 or more"),
    ],
)
def test_a_remote_that_cannot_work_is_refused(settings, message):
    with pytest.raises(HearprocError, match=message):
        hearproc.load_config("default", settings)


def test_a_file_without_its_channel_is_refused(scene, tmp_path):
    with pytest.raises(HearprocError, match=r"has 4 channels, but remote\.channel is 5"):
        cli("process", scene.folder / "mix.flac", tmp_path / "out.wav", "--config", "remote")
