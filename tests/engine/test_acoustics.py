"""Steering by measured responses, and reading them as the listener has them."""

import h5py
import numpy as np
import pytest
from helpers import db

import hearproc
from hearproc.dsp.guided.head import make_head, sphere_acoustics, steering_vectors
from hearproc.engine.acoustics import acoustics_of
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.evaluation.cues import hermitian_angle
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.evaluation.simulation.render import simulate
from hearproc.settings.sofa import SofaFile

FREQUENCIES = np.fft.rfftfreq(256, 1 / 16000)
GLASSES = make_head(4, 0.07, 40, 0.045)  # nothing like the presets' sphere
RING_DEG = np.arange(0.0, 360, 10)


def responses(azimuths_deg=RING_DEG):
    soft = np.cos(np.pi / 2 * np.clip(FREQUENCIES / 1000 - 7, 0, 1))[:, None, None]
    return np.roll(np.fft.irfft(soft * steering_vectors(GLASSES, FREQUENCIES, azimuths_deg), axis=0), 64, 0).transpose(
        1, 2, 0
    )


def write_sofa(path, impulses, kind="cartesian", **variables):
    with h5py.File(path, "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = impulses, [16000.0]
        for name, value in variables.items():
            file[name.replace("_", ".")] = np.array(value, float)
            file[name.replace("_", ".")].attrs["Type"] = np.bytes_(kind)
    return path


def ring(azimuths_deg=RING_DEG):
    return np.stack([np.cos(np.radians(azimuths_deg)), -np.sin(np.radians(azimuths_deg)), 0 * azimuths_deg], axis=1)


LAYOUTS = {
    "plain": {"SourcePosition": 2 * ring()},
    "spherical": {"kind": "spherical", "SourcePosition": np.stack([-RING_DEG, 0 * RING_DEG, 2 + 0 * RING_DEG], 1)},
    "room coordinates": {"SourcePosition": 2 * ring() + [4, 3, 1.5], "ListenerPosition": [[4, 3, 1.5]]},
    "facing left": {"SourcePosition": ring(RING_DEG - 90), "ListenerView": [[0, 1, 0]]},
    "turning head": {"SourcePosition": [[2, 0, 0]], "ListenerView": ring(-RING_DEG)},
    "upside down": {"SourcePosition": ring(-RING_DEG), "ListenerUp": [[0, 0, -1]]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_directions_are_the_listeners(tmp_path, layout):
    sofa = SofaFile(write_sofa(tmp_path / "a.sofa", responses(), **LAYOUTS[layout]), ())
    response, azimuth_deg, error_deg = sofa.nearest(-62, 2)
    assert (azimuth_deg, error_deg) == pytest.approx((-60, 2))
    assert response == pytest.approx(responses()[30].T, abs=1e-9)


def test_the_nearest_distance_is_taken_and_delays_may_be_negative(tmp_path):
    impulses = np.eye(16)[[[2, 2], [8, 8]]]
    path = write_sofa(tmp_path / "a.sofa", impulses, SourcePosition=[[0.5, 0, 0], [3, 0, 0]], Data_Delay=[[-3, 1]])
    assert [SofaFile(path, ()).nearest(0, metres).response.argmax(axis=0).tolist() for metres in (1, 2)] == [
        [2, 6],
        [8, 12],
    ]


def test_a_measured_head_gives_its_own_steering_between_its_directions_too(tmp_path):
    write_sofa(tmp_path / "head.sofa", responses()[:, [0, 2, 1, 3]], **LAYOUTS["plain"])
    (tmp_path / "mine.yaml").write_text("microphones: {sofa: head.sofa, receivers: [1, 3, 2, 4]}")
    measured = acoustics_of(hearproc.load_config(tmp_path / "mine.yaml"), FREQUENCIES[2:100])
    assumed, true = (
        acoustics_of(hearproc.load_config(), FREQUENCIES[2:100]),
        sphere_acoustics(GLASSES, FREQUENCIES[2:100]),
    )
    for index in 0, 7, 40:
        assert hermitian_angle(measured.steering[:, index], true.steering[:, index]) < (2 if index % 2 else 1)
        assert hermitian_angle(assumed.steering[:, index], true.steering[:, index]) > 25


def test_a_measured_ring_gives_the_coherence_of_sound_from_above_and_below_too(tmp_path):
    path = str(write_sofa(tmp_path / "head.sofa", responses(), **LAYOUTS["plain"]))
    measured = acoustics_of(hearproc.load_config("default", {"microphones.sofa": path}), FREQUENCIES)
    assert abs(measured.coherence - sphere_acoustics(GLASSES, FREQUENCIES).coherence)[:100].max() < 0.15


@pytest.mark.parametrize(("marks", "lead_db"), [(Marks(), 0.2), (Marks(looks=[(30, 0)]), 1)])
def test_steering_by_it_beats_the_wrong_sphere(tmp_path, marks, lead_db):
    path = str(write_sofa(tmp_path / "head.sofa", responses(), **LAYOUTS["plain"]))
    talkers = {
        "targets": [{"active_s": [0, 6], "azimuth_deg": 30}],
        "interferers": [{"active_s": [0, 6], "azimuth_deg": 120}],
    }
    simulate("demo", tmp_path, talkers | {"duration_s": 6, "sofa": path, "snr_db": 0, "babble.talkers": 8})
    scene = Scene(tmp_path)
    own, sphere = (
        enhance_array(hearproc.load_config("default", {"microphones.sofa": each}), scene.mix, marks)
        for each in (path, None)
    )
    assert score(scene, own)["si_sdr"] > score(scene, sphere)["si_sdr"] + lead_db
    assert abs(db(own, scene.reference)) < 3


@pytest.mark.parametrize(
    ("impulses", "sources", "message"),
    [
        (responses()[:10], ring()[:10], "within 23° of azimuth 115°"),
        (responses()[:, :2], ring(), "gives 2 microphones, but the config maps 4"),
        (responses()[:, [0, 2, 1, 3]], ring(), "lie left, left, right, right"),
        (responses() * np.nan, ring(), "NaN"),
        (responses(), ring()[:5], "SourcePosition has shape"),
        (responses()[0], ring(), "Data.IR has shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unfit_file_names_the_cause(tmp_path, impulses, sources, message):
    path = write_sofa(tmp_path / "head.sofa", impulses, SourcePosition=sources)
    with pytest.raises(hearproc.HearprocError, match=message):
        hearproc.Processor(hearproc.load_config("default", {"microphones.sofa": str(path)}))


@pytest.mark.parametrize(("up", "radius"), [([0, 0, 1], 1), ([0, 90, 1], 1), ([0, 0, 1], 0)])
def test_a_spherical_view_takes_an_up_of_either_kind(tmp_path, up, radius):
    views = np.stack([RING_DEG, 0 * RING_DEG, radius + 0 * RING_DEG], 1)
    path = write_sofa(tmp_path / "a.sofa", responses(), "spherical", SourcePosition=[[0, 0, 2]], ListenerView=views)
    with h5py.File(path, "a") as file:
        file["ListenerUp"] = [up]
    assert SofaFile(path, ()).nearest(-62, 2).response == pytest.approx(responses()[30].T, abs=1e-9)


@pytest.mark.parametrize(("kind", "axes"), [("FIRE", (1, 0, 2)), ("FIR-E", (1, 2, 0))])
def test_each_emitter_is_a_direction(tmp_path, kind, axes):
    places = {
        "SourcePosition": [[0, 0, 0]],
        "EmitterPosition": 2 * ring()[..., None],
        "Data_Delay": np.zeros((1, 4, 36)),
    }
    path = write_sofa(tmp_path / "a.sofa", responses().transpose(axes)[None], **places)
    with h5py.File(path, "a") as file:
        file.attrs["DataType"] = np.bytes_(kind)
    assert SofaFile(path, ()).nearest(-62, 2).response == pytest.approx(responses()[30].T, abs=1e-9)


@pytest.mark.parametrize(
    ("receivers", "where"), [([3, 4, 1, 2], "the left and the right"), ([1, 4, 3, 2], "the right,")]
)
def test_a_rear_receiver_in_front_is_noticed(tmp_path, receivers, where):
    path = str(write_sofa(tmp_path / "head.sofa", responses(), **LAYOUTS["plain"]))
    with pytest.warns(hearproc.HearprocWarning, match=f"before a front one on {where}"):
        acoustics_of(
            hearproc.load_config("default", {"microphones": {"sofa": path, "receivers": receivers}}), FREQUENCIES
        )
