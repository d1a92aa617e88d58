"""Scenes with a turning head, turn-taking, the wearer's voice and other noises."""

from itertools import pairwise

import numpy as np
import pytest
import soundfile
from helpers import db, noise, tone

import hearproc
from hearproc.evaluation.cues import interaural_differences
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.render import simulate


@pytest.fixture
def make(tmp_path):
    soundfile.write(tmp_path / "words.wav", noise(64000, 1), 16000)
    soundfile.write(tmp_path / "hum.wav", tone(300, 1, 0.5)[:, 0], 16000)

    def make(text):
        (tmp_path / "scene.yaml").write_text(f"snr_db: null\n{text}".replace("WORDS", "speech: [words.wav]"))
        simulate(tmp_path / "scene.yaml", tmp_path / "out")
        return Scene(tmp_path / "out")

    return make


def second(sound, start):
    return sound[round(start * 16000) :][:16000, :2]


def test_a_head_that_turns_right_hears_the_talker_move_left(make):
    talker = "duration_s: 3\nroom: {t60_s: 0}\ntargets: [{active_s: [0, 3], azimuth_deg: %d, WORDS}]\n"
    still = second(make(talker % -62).mix, 2)
    turned = make(talker % 0 + "head: {turns: [[1, 62]]}")
    assert interaural_differences(second(turned.mix, 0))[1] == 0
    assert interaural_differences(still)[1] < -400
    assert np.corrcoef(second(turned.mix, 2).ravel(), still.ravel())[0, 1] > 0.9999
    assert turned.yaw_deg[50] == 0
    assert turned.yaw_deg[150] == 62


def test_the_reverberation_keeps_its_level_while_the_head_turns(make):
    scene = make(
        "duration_s: 4\ntargets: [{active_s: [0, 4], azimuth_deg: 0, WORDS}]\nhead: {turns: [[1, 30]], turn_s: 3}"
    )
    late = (scene.mix[16000:, :2] - scene.reference[16000:]).reshape(-1, 8000).std(axis=1)
    assert 20 * np.log10(late.max() / late.min()) < 1.5


def test_partners_and_the_wearer_take_turns_and_the_head_follows(make):
    scene = make(
        "duration_s: 16\nroom: {t60_s: 0.2}\nhead: {follows: 0.5}\nown_voice: {WORDS, level_db: 9}\n"
        "conversation: {active_s: [1, 16], turn_s: [1.5, 2], "
        "partners: [{azimuth_deg: -60, WORDS}, {azimuth_deg: 40, WORDS}]}"
    )
    turns = sorted(
        [(*each.active_s, each.azimuth_deg) for each in scene.targets] + [(*span, 0) for span in scene.own_voice_s]
    )
    assert {who for *_, who in turns} == {-60, 0, 40}
    assert all(a[1] < b[0] and a[2] != b[2] for a, b in pairwise(turns))
    for start, end, who in turns[:-1]:
        assert not who or scene.yaw_deg[round(100 * end) - 1] == who / 2
        level_db = db(second(scene.mix, start + 0.3), second(scene.mix, turns[0][0] + 0.3))
        assert level_db == pytest.approx(0 if who else 9, abs=1.5)
    assert abs(scene.components["noise"]).max() < 1e-6
    spoilt = np.where(scene.scored[:, None], scene.mix[:, :2], 0)
    assert score(scene, spoilt)["si_sdr"] == 0
    assert not scene.scored[round(16000 * scene.own_voice_s[0][1])]


@pytest.mark.parametrize("azimuth", ["90", "null"])
def test_a_noise_file_has_its_place_time_and_level(make, azimuth):
    scene = make(
        "duration_s: 4\nroom: {t60_s: 0}\ntargets: [{active_s: [0, 4], azimuth_deg: 0, WORDS}]\n"
        f"noises: [{{sound: hum.wav, azimuth_deg: {azimuth}, snr_db: 6, active_s: [2, 4]}}]"
    )
    hum = scene.components["noise"]
    assert abs(hum[:31000]).max() < 1e-6
    assert db(second(scene.reference, 2.5), second(hum, 2.5)) == pytest.approx(6, abs=0.3)
    assert abs(np.fft.rfft(second(hum, 2.5)[:, 1])).argmax() == 300


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "either targets or a conversation"),
        ("targets: [{active_s: [0, 2], azimuth_deg: 0}]\nown_voice: {voice: male}", "own_voice needs active_s"),
        ("targets: [{active_s: [0, 2], azimuth_deg: 0, response: words.wav}]\nhead: {wander_deg: 3}", "cannot turn"),
        ("targets: [{active_s: [0, 2], azimuth_deg: 0}]\nnoises: [{active_s: [1, 3]}]", "ends after duration_s"),
    ],
)
def test_a_wrong_movement_names_the_cause(make, text, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        make(f"duration_s: 2\n{text}")
