"""Reading an earphone's or a microphone's response from a curve in a text file, or from an impulse response."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from hearproc.errors import HearprocError, reason
from hearproc.settings.curve_files import named_ear, read_curve
from hearproc.settings.standards import over_frequency
from hearproc.settings.validation import Settings, validate

_KEPT_HZ = 1000 * 2 ** (np.arange(-48, 53) / 12)
_LONGEST_S, _LONGEST_FILE_S, _LEAD_S = 2.0, 60.0, 0.25


class _Source(Settings):
    file: str | tuple[str, ...] = Field(min_length=1)
    reference_hz: float | None = Field(1000, ge=100, le=10000)


def resolved(value: Any, folder: Path, key: str) -> Any:
    """The numbers of a response that names files. Each ear's are averaged; 0 dB is put at `reference_hz`."""
    if not isinstance(value, str | list | tuple) and not (isinstance(value, dict) and "file" in value):
        return value
    source = validate(_Source, value if isinstance(value, dict) else {"file": value}, key)
    paths = [folder / name for name in ((source.file,) if isinstance(source.file, str) else source.file)]
    curves = [(_impulse_response if path.suffix.lower() in (".wav", ".flac") else read_curve)(path) for path in paths]
    ears = [named_ear(path) if len(curve[1]) == 1 else None for path, curve in zip(paths, curves, strict=True)]
    counts = np.array([[ear != "right", ear != "left"] for ear in ears])
    counts = (counts | ~counts.any(axis=0))[..., None]  # an ear with no file of its own takes the other's
    levels = 10 * np.log10((counts * [_twelfths(*curve) for curve in curves]).sum(axis=0) / counts.sum(axis=0) + 1e-30)
    if source.reference_hz:
        levels -= over_frequency((source.reference_hz,), _KEPT_HZ, levels).mean()
    left, right = np.maximum(levels, -100).round(2).tolist()
    return {"frequencies_hz": _KEPT_HZ.round(1).tolist(), "left_db": left, "right_db": right}


def _twelfths(frequencies_hz: np.ndarray, levels_db: np.ndarray) -> np.ndarray:
    """The mean power round each of _KEPT_HZ, from one or two ears' levels."""
    fine = (_KEPT_HZ[:, None] * 2 ** (np.arange(-4, 5) / 9 / 12)).ravel()
    powers = 10 ** (over_frequency(fine, frequencies_hz, levels_db[[0, -1]]) / 10)
    return powers.reshape(2, len(_KEPT_HZ), -1).mean(axis=2)


def _impulse_response(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import soundfile

    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as sound:
            rate, samples = sound.samplerate, sound.read(int(_LONGEST_FILE_S * sound.samplerate), always_2d=True)
    except OSError as error:
        raise HearprocError(f"Cannot read {path}: {reason(error)}.") from None
    except soundfile.LibsndfileError:
        raise HearprocError(f"Cannot read {path}: it is no sound file.") from None
    usable = np.isfinite(samples).all() and samples.any(axis=0).all()
    if usable and len(samples) > _LONGEST_S * rate:  # a sweep program pads its response, and may wrap it round
        whole = np.stack([np.roll(ear, round(_LEAD_S * rate) - abs(ear).argmax()) for ear in samples.T], axis=1)
        samples = whole[: round(_LONGEST_S * rate)]
        usable = (np.square(whole[: round(3 * _LEAD_S * rate)]).sum(axis=0) > 0.95 * np.square(whole).sum(axis=0)).all()
    if samples.shape[1] > 2 or not usable:
        raise HearprocError(
            f"{path} must be an impulse response that dies away within {_LONGEST_S:g} s, with one channel or a left "
            "and a right one, and neither silent."
        )
    size = max(len(samples), rate // 2)
    frequencies, spectrum = np.fft.rfftfreq(size, 1 / rate), np.fft.rfft(samples.T, size)
    kept = frequencies < 0.45 * rate  # a converter's own filter falls from there
    return frequencies[kept], 20 * np.log10(abs(spectrum[:, kept]) + 1e-15)
