"""One HTML file with a run's scores, sounds and figures, which needs nothing else to open."""

import base64
import io
import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from matplotlib.figure import Figure

from hearproc.dsp import RATE
from hearproc.engine.atomic import write_text
from hearproc.evaluation import plots
from hearproc.evaluation.components import Trace
from hearproc.evaluation.material import Material
from hearproc.evaluation.plan import plan
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import Scores
from hearproc.evaluation.wording import score_table, verdict

_HERE = Path(__file__).parent
_LEVEL, _PEAK = 0.05, 0.95


class System(NamedTuple):
    preset: str | None  # or the config, if it is known
    file: str
    sound: np.ndarray
    scores: Scores
    traced: Trace | None

    @property
    def title(self) -> str:
        return self.preset or Path(self.file).name


def _embedded(buffer: io.BytesIO, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _image(title: str, figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png")
    return f'<h2>{title}</h2><img alt="{title}" src="{_embedded(buffer, "image/png")}">'


def _player(material: Material, sounds: Mapping[str, np.ndarray]) -> str:
    """All have the same RMS where the scores count."""
    matched = [sound / (sound[material.scored].std() + 1e-12) for sound in sounds.values()]
    gain, choices = min(_LEVEL, _PEAK / max(abs(sound).max() for sound in matched)), []
    for number, (title, sound) in enumerate(zip(sounds, matched, strict=True), 1):
        soundfile.write(buffer := io.BytesIO(), gain * sound, RATE, "PCM_16", format="FLAC")
        choices.append(
            f'<label><input type="radio" name="sound" data-sound="{_embedded(buffer, "audio/flac")}"'
            f"{' checked' * (number == 2)}> {escape(title)}</label>"
        )
    return (
        f'<div><audio controls loop preload="auto"></audio>{"".join(choices)}<small>Use headphones. Switch at any '
        f"moment, also with the keys 1 to {len(choices)}: it goes on from the same place, at the same level."
        "</small></div>"
    )


def _plan(material: Material, traced: Trace | None) -> str:
    motion = {
        "yaw_deg": material.yaw_deg if isinstance(material, Scene) else [],
        "directions_deg": traced.directions_deg.round().tolist() if traced else [],
        "step_s": traced.times_s[1] if traced else 1,
    }
    data = f'<script type="application/json" id="motion">{json.dumps(motion)}</script>'
    if not isinstance(material, Scene):
        return data
    beam = " The blue beam is the tracked direction." * bool(motion["directions_deg"])
    caption = f"From above, as the sound plays; distances are not to scale. Whoever speaks is filled in.{beam}"
    return f"<figure>{plan(material)}<figcaption><small>{caption}</small></figcaption></figure>{data}"


def _table(systems: Sequence[System]) -> str:
    header, *rows = score_table({system.title: system.scores for system in systems})
    lines = ["".join(f"<{'td' if row is not header else 'th'}>{escape(x)}" for x in row) for row in (header, *rows)]
    return f"<h2>Scores</h2><table><tr>{'<tr>'.join(lines)}</table>"


def _summary(system: System) -> str:
    title, file = escape(system.title), escape(system.file)
    source = f"<b>{title}</b> (<code>{file}</code>)" if system.preset else f"<code>{file}</code> (no known preset)"
    return f"<li>With {source}, {verdict(system.scores)}"


def write_report(path: Path, material: Material, systems: Sequence[System]) -> None:
    """The first of `systems` is the subject, and the others stand beside it."""
    traced, title = systems[0].traced, escape(f"hearproc: {' beside '.join(each.title for each in systems)}")
    outputs = {each.title: np.pad(each.sound, ((0, len(material.mix) - len(each.sound)), (0, 0))) for each in systems}
    sounds = {
        "Before: the front microphones": material.front,
        **{f"After: {name}": sound for name, sound in outputs.items()},
        "The clean talker": material.reference,
    }
    where = material.folder if isinstance(material, Scene) else material.microphone_files[0]
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width">',
        f"<style>{(_HERE / 'report.css').read_text(encoding='utf-8')}</style><h1>{title}</h1>",
        f"<p>On <code>{escape(str(where))}</code>. The scores are predictions, and not a listener's.</p>",
        f"<ul>{''.join(map(_summary, systems))}</ul>",
        f'<div class="listen">{_player(material, sounds)}{_plan(material, traced)}</div>',
        _table(systems),
    ]
    if traced and isinstance(material, Scene) and len(traced.masks):
        parts.append(_image("The mask and the tracked direction", plots.tracking(material, traced)))
    parts += [
        _image("Spectrograms", plots.spectrograms(sounds)),
        _image("Over time", plots.curves(material, outputs, traced)),
        _image("Beam pattern", plots.beam_patterns(traced))
        if traced and traced.patterns_db
        else "<p>The mask, the direction and the beam pattern need a scene folder, and the run's settings.</p>",
        f"<script>{(_HERE / 'report.js').read_text(encoding='utf-8')}</script>",
    ]
    write_text(path, "\n".join(parts).encode(errors="replace").decode() + "\n")
