"""Scores in plain words."""

import math
from collections.abc import Mapping

from hearproc.evaluation.scoring import Scores

# The ones to trust come first.
MEANINGS = {
    "stoi": "intelligibility, 0 to 1 (STOI)",
    "mbstoi": "intelligibility with both ears, 0 to 1 (MBSTOI)",
    "haspi": "intelligibility for the listener, 0 to 1 (HASPI)",
    "hasqi": "quality for the listener, 0 to 1 (HASQI)",
    "pesq": "quality, 1 to 4.6 (wideband PESQ)",
    "si_sdr": "the talker over all else, dB (SI-SDR)",
    "fwssnr": "frequency-weighted SNR, dB",
    "fwssnr_raw": "the same, unnormalised; quieter scores higher",
    "srr": "segmental SRR, dB; quieter scores higher",
    "level_db": "change of the talker's level, dB",
    "delay_ms": "delay that was taken out, ms",
    "target_reduction_db": "the talker with their reverberation fell by, dB",
    "interferer_reduction_db": "competing talkers fell by, dB",
    "noise_reduction_db": "the noise fell by, dB",
    "own_voice_reduction_db": "the wearer's own voice fell by, dB",
    "target_ild_error_db": "the talker's level difference moved by, dB",
    "target_itd_error_us": "the talker's time difference moved by, µs",
    "interferer_ild_error_db": "a competitor's level difference moved by, dB",
    "interferer_itd_error_us": "a competitor's time difference moved by, µs",
    "hermitian_angle_deg": "mean error of the talker's RTF, °",
}


def decimals(key: str) -> int:
    return 3 if key in ("stoi", "mbstoi", "haspi", "hasqi") else 0 if key.endswith("_us") else 2


def formatted(key: str, value: float | None) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{round(value, decimals(key)) + 0.0:.{decimals(key)}f}"


def score_table(systems: Mapping[str, Scores]) -> list[tuple[str, ...]]:
    """A header, and then rows of the key, its meaning, the value before, and each system's value with its gain."""

    def cell(scores: Scores, key: str) -> str:
        if f"{key}_after" in scores and not math.isnan(scores[key]):
            return f"{formatted(key, scores[f'{key}_after'])} ({'+' * (scores[key] >= 0)}{formatted(key, scores[key])})"
        return formatted(key, scores[key]) if key in scores else ""

    first, rows = next(iter(systems.values())), [("key", "meaning", "before", *systems)]
    for key, meaning in MEANINGS.items():
        if any(key in scores for scores in systems.values()):
            before = formatted(key, first[f"{key}_before"]) if f"{key}_before" in first else ""
            rows.append((key, meaning, before, *(cell(scores, key) for scores in systems.values())))
    return rows


def verdict(scores: Scores) -> str:
    def change(key: str, digits: int) -> str:
        before, after = (f"{scores[f'{key}_{side}']:.{digits}f}" for side in ("before", "after"))
        if math.isnan(scores[key]):
            return "cannot be measured"
        if before == after:
            return f"stays at {after}"
        return f"{'rises' if scores[key] > 0 else 'falls'} from {before} to {after}"

    scale = " out of 1" * math.isfinite(scores["stoi"])
    return (
        f"predicted intelligibility {change('stoi', 2)}{scale}, and the talker's lead over all other sound "
        f"{change('si_sdr', 1)} dB. The talker's own level changes by {scores['level_db']:+.1f} dB."
    )
