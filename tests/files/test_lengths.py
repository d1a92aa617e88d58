"""A sound is read whole whatever its header says, or the message says what was left out."""

import io
import os
import struct
import threading

import numpy as np
import pytest
import soundfile
from helpers import noise

import hearproc
from hearproc.files.sound import Source, read_sound

SOUND = np.round(noise(30000) * 2**15) / 2**15
# Where each container has the size of its sound: what comes before, how far before, and how it is packed.
SIZES = {
    "WAV": (b"data", 4, "<I"),
    "WAVEX": (b"data", 4, "<I"),
    "RF64": (b"ds64", 16, "<Q"),
    "W64": (b"data", 16, "<Q"),
    "AIFF": (b"SSND", 4, ">I"),
    "AU": (b".snd", 8, ">I"),
    "CAF": (b"data", 4, ">q"),
}


def encoded(container, subtype="PCM_16", sound=SOUND, rate=16000, **options):
    soundfile.write(file := io.BytesIO(), sound, rate, subtype, format=container, **options)
    return bytearray(file.getvalue())


def with_size(container, size, subtype="PCM_16"):
    data, (mark, offset, packing) = encoded(container, subtype), SIZES[container]
    struct.pack_into(packing, data, data.index(mark) + offset, size)
    return data


def read(tmp_path, data):
    (tmp_path / "sound").write_bytes(data)
    return read_sound(tmp_path / "sound")[0]


@pytest.mark.parametrize("container", [*SIZES, "FLAC", "NIST"])
def test_a_right_header_gives_no_warning(tmp_path, recwarn, container):
    assert np.array_equal(read(tmp_path, encoded(container)), SOUND)
    assert not recwarn


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize("container", SIZES)
def test_a_size_that_is_too_small_loses_nothing(tmp_path, recwarn, container, subtype):
    assert np.array_equal(read(tmp_path, with_size(container, 24000, subtype)), SOUND)
    assert container == "W64" or "but it holds 1.9 s" in str(recwarn.pop().message)  # libsndfile mends W64 itself


@pytest.mark.filterwarnings("ignore::hearproc.HearprocWarning")
@pytest.mark.parametrize(
    ("container", "size"),
    [("WAV", size) for size in (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFDB, 0xFFFFFFFF)]
    + [("AIFF", 0), ("AIFF", 0x7F000008), ("AU", 0xFFFFFFFF), ("AU", 0), ("CAF", -1), ("RF64", 0), ("RF64", 2**64 - 1)]
    + [("W64", 2**63 - 1), ("W64", 24)],
)
def test_a_placeholder_loses_nothing(tmp_path, container, size):
    assert np.array_equal(read(tmp_path, with_size(container, size)), SOUND)


@pytest.mark.parametrize(
    "tail", [b"LIST\x28\0\0\0" + b"x" * 40, b"TAG" + b"x" * 125, b"ID3\x03" + b"x" * 300, bytes(512)]
)
def test_tags_after_the_sound_are_not_heard(tmp_path, recwarn, tail):
    assert np.array_equal(read(tmp_path, encoded("WAV") + tail), SOUND)
    assert not recwarn


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
def test_a_size_that_wrapped_at_four_gib_is_unwrapped(tmp_path, subtype):
    width = 4 * int(subtype[-2:]) // 8
    frames = 2**32 // width + 16000
    header = with_size("WAV", frames * width % 2**32, subtype)[:44]
    with (tmp_path / "long.wav").open("wb") as file:  # with a hole, which takes no space
        file.write(header)
        file.seek(44 + frames * width)
        file.write(b"LIST\x28\0\0\0" + b"x" * 40)
    with pytest.warns(hearproc.HearprocWarning, match=r"length as 1\.0 s"):
        assert Source([tmp_path / "long.wav"]).frames == frames


@pytest.mark.filterwarnings("ignore::hearproc.HearprocWarning")
@pytest.mark.parametrize("count", [0, 4096])
def test_a_flac_of_unknown_or_understated_length_is_read_whole(tmp_path, count):
    data = encoded("FLAC")
    struct.pack_into(">I", data, 22, count)
    assert np.array_equal(read(tmp_path, data), SOUND)


@pytest.mark.parametrize("container", [*SIZES, "FLAC", "NIST"])
def test_a_cut_file_is_refused(tmp_path, container):
    with pytest.raises(hearproc.HearprocError, match="truncated"):
        read(tmp_path, encoded(container)[:100000])


def test_an_mp3_with_no_length_is_read_to_its_end(tmp_path):
    fading = noise(90000, 2) * (np.arange(90000) < 9000)[:, None]  # the first frames' rate suggests a short file
    data = encoded("MP3", None, fading, 44100, bitrate_mode="VARIABLE", compression_level=0.5)
    assert 90000 <= len(read(tmp_path, data[data.index(b"\xff\xfb", 4) :])) < 95000


@pytest.mark.parametrize(("container", "message"), [("MP3", "more bytes"), ("OGG", "2 Ogg streams")])
def test_joined_files_are_refused_and_not_cut(tmp_path, container, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        read(tmp_path, encoded(container, None, noise(90000, 2), 44100) * 2)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="Windows has no pipes among its files")
@pytest.mark.parametrize("data", [with_size("WAV", 0xFFFFFFFF), encoded("FLAC")], ids=["wav", "flac"])
def test_a_pipe_is_read_whole_and_leaves_nothing_behind(tmp_path, monkeypatch, data):
    os.mkfifo(tmp_path / "pipe")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[data], daemon=True).start()
    assert np.array_equal(read_sound(tmp_path / "pipe")[0], SOUND)
    assert [path.name for path in tmp_path.iterdir()] == ["pipe"]


@pytest.mark.parametrize("room", [True, False], ids=["kept", "too long to keep"])
def test_a_compressed_sound_is_decoded_once_if_its_samples_can_be_kept(tmp_path, monkeypatch, room):
    soundfile.write(path := tmp_path / "in.flac", SOUND, 16000)
    if not room:
        monkeypatch.setattr("hearproc.files.spool._LARGEST_BYTES", 1000)
    source = Source([path])
    if room:
        path.write_bytes(b"")
    for _ in range(2):
        assert np.array_equal(np.concatenate(list(source.blocks())), SOUND)
