"""One HTML file with a run's scores, sounds and figures, which needs nothing else to open."""

import base64
import io
from html import escape
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure

from hearproc.dsp import RATE
from hearproc.engine.atomic import write_text
from hearproc.evaluation import plots
from hearproc.evaluation.components import Trace
from hearproc.evaluation.scene import Scene

MEANINGS = {
    "stoi": "gain in intelligibility (STOI)",
    "si_sdr": "gain in SI-SDR, dB",
    "fwssnr": "gain in frequency-weighted SNR, dB",
    "fwssnr_raw": "the same, unnormalised; a quieter output gains too",
    "srr": "gain in SRR, dB; a quieter output gains too",
    "pesq": "gain in wideband PESQ",
    "level_db": "the target's level; 0 is unchanged",
    "target_reduction_db": "the target with its reverberation, dB",
    "interferer_reduction_db": "the interferers, dB",
    "noise_reduction_db": "the noise, dB",
    "own_voice_reduction_db": "the wearer's own voice, dB",
    "target_ild_error_db": "change of the interaural level difference",
    "target_itd_error_us": "change of the interaural time difference",
    "interferer_ild_error_db": "change of the interaural level difference",
    "interferer_itd_error_us": "change of the interaural time difference",
    "hermitian_angle_deg": "mean error of the target's RTF",
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
td { padding: .1rem 1.2rem .1rem 0; border-bottom: 1px solid #e4e4e4 } table { border-collapse: collapse }
td:nth-child(2) { text-align: right; font-variant-numeric: tabular-nums } code { overflow-wrap: anywhere }
img { max-width: 100% } figure { display: inline-block; margin: 0 1rem .5rem 0 }
"""


def score_rows(scores: dict[str, float]) -> list[tuple[str, str, str]]:
    """(key, value, meaning), the ones to trust first."""
    digits = {"stoi": 3, "target_itd_error_us": 0, "interferer_itd_error_us": 0}
    return [(key, f"{scores[key]:.{digits.get(key, 2)}f}", text) for key, text in MEANINGS.items() if key in scores]


def _embedded(buffer: io.BytesIO, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _image(title: str, figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return f'<h2>{title}</h2><img alt="{title}" src="{_embedded(buffer, "image/png")}">'


def _player(title: str, sound: np.ndarray) -> str:
    soundfile.write(buffer := io.BytesIO(), np.clip(sound[:, :2], -1, 1), RATE, "PCM_16", format="FLAC")
    source = _embedded(buffer, "audio/flac")
    return f'<figure><figcaption>{title}</figcaption><audio controls src="{source}"></audio></figure>'


def write_report(
    path: Path, scene: Scene, name: str, output: np.ndarray, scores: dict[str, float], traced: Trace | None
) -> None:
    """`name` says what the output is."""
    sounds = {"Before: the front microphones": scene.mix, "After": output, "The clean target": scene.reference}
    rows = "".join(f"<tr><td><code>{key}</code><td>{value}<td>{text}" for key, value, text in score_rows(scores))
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>hearproc report</title><style>{_STYLE}</style>',
        '<meta name="viewport" content="width=device-width"><h1>hearproc report</h1>',
        f"<p>Scene <code>{escape(str(scene.folder))}</code>, output <code>{escape(name)}</code>. Use headphones.</p>",
        *(_player(title, sound) for title, sound in sounds.items()),
        f"<h2>Scores</h2><table>{rows}</table>",
        _image("Spectrograms", plots.spectrograms(sounds)),
        _image("Over time", plots.curves(scene, output, traced)),
        _image("Beam pattern", plots.beam_patterns(traced))
        if traced
        else "<p>For the components, the RTF and the beam pattern, give <code>evaluate</code> the run's settings.</p>",
    ]
    write_text(path, "\n".join(parts).encode(errors="replace").decode() + "\n")
