"""The files that measuring programs write."""

import numpy as np
import pytest
import soundfile

import hearproc

HZ = np.geomspace(20, 20000, 60)
DB = 9 * np.exp(-2 * np.log2(HZ / 3000) ** 2)
PHASE = -HZ / 150


def rows(form, *columns):
    return "".join(form % row + "\n" for row in zip(*columns, strict=True))


def at_3_khz(*paths):
    curve = hearproc.load_config("unprocessed", {"levels.earphones": list(map(str, paths))}).levels.earphones
    return [np.interp(3000, curve.frequencies_hz, ear) for ear in (curve.left_db, curve.right_db)]


THREE = rows("%9.3f %8.3f %8.3f", HZ, DB + 90, PHASE)
FILES = {
    "ears in a remark.txt": "* Mean of two, buds L, buds R\n*\n* Freq(Hz) SPL(dB) Phase(degrees)\n" + THREE,
    "quoted remark.txt": '"For the left input, not for the right."\n* Freq (Hz)  SPL (dB)  Phase (deg)\n*\n' + THREE,
    "numbers in a remark.txt": "* 256 512 points\n# frequency magnitude phase\n" + THREE + "* 1 2 3\n",
    "bare.frd": THREE,
    "footer.txt": "Frequency\tdB\tUnweighted\n"
    + rows("%.1f\t%.1f", HZ, DB)
    + "overall\t88.1 dB\n\nstored\t3/4/21, 9:05\n",
    "units.csv": "frequency,right,left\n[kHz],[dB],[dB]\n" + rows("%g,%g,%g", HZ / 1000, DB, DB),
    "raw.csv": "frequency,error,raw,target\n" + rows("%.2f,%.2f,%.2f,%.2f", HZ, -DB, DB, 0 * DB),
    "twice.csv": rows("%.0f,%.2f", np.r_[HZ, HZ[30]], np.r_[DB, DB[30] + 0.1]),
    "phases.csv": "Hz,left phase,left dB,right phase,right dB\n" + rows("%g,%g,%g,%g,%g", HZ, PHASE, DB, PHASE, DB),
    "phase first.csv": "Frequenz [kHz];Phase [°];Pegel [dB]\n"
    + rows("%.4f;%.1f;%.2f", HZ / 1000, PHASE, DB).replace(".", ","),
}


@pytest.mark.parametrize("name", FILES)
def test_the_levels_are_found_whatever_stands_round_them(tmp_path, name):
    (tmp_path / name).write_text(FILES[name], encoding="utf-8")
    assert at_3_khz(tmp_path / name) == pytest.approx([9, 9], abs=0.4)


def test_files_that_name_an_ear_go_to_that_ear(tmp_path):
    for name, level in ("buds R1", 90), ("buds_L", 96), ("buds (right) 2", 90):
        (tmp_path / f"{name}.txt").write_text(rows("%.2f %.2f", HZ, DB + level))
    assert at_3_khz(*tmp_path.iterdir()) == pytest.approx([12, 6], abs=0.4)
    assert at_3_khz(tmp_path / "buds_L.txt") == pytest.approx([9, 9], abs=0.4)


def test_a_frequency_at_two_levels_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("250,0\n630,1\n630,9\n4000,3\n")
    with pytest.raises(hearproc.HearprocError, match="630 Hz at two levels"):
        at_3_khz(tmp_path / "a.csv")


def test_an_ear_that_is_named_and_has_no_levels_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("frequency,left,right\n250,0,\n4000,3,\n")
    with pytest.raises(hearproc.HearprocError, match="the row '250 0' does not hold"):
        at_3_khz(tmp_path / "a.csv")


@pytest.mark.parametrize("peak", [0, 48000, 131000])
def test_a_padded_impulse_response_is_read_but_a_long_sound_is_not(tmp_path, peak):
    spectrum = 10 ** (np.interp(np.fft.rfftfreq(2**17, 1 / 48000), HZ, DB) / 20)
    soundfile.write(tmp_path / "a.wav", 0.3 * np.roll(np.fft.irfft(spectrum), peak), 48000, "FLOAT")
    assert at_3_khz(tmp_path / "a.wav") == pytest.approx([9, 9], abs=0.4)
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, 2**17), 48000, "FLOAT")
    with pytest.raises(hearproc.HearprocError, match="dies away within 2 s"):
        at_3_khz(tmp_path / "a.wav")
