"""The results as one HTML file, with no script."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from hearproc.evaluation.statistics import Estimate
from hearproc.listening.design import Design
from hearproc.listening.listener import Listed, Listener
from hearproc.listening.tasks import TASKS

SYNTHETIC = "The speech is synthetic and not validated. It compares conditions, and is no clinical test."
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP = 320, 190, 44, 36, 10
_PREFERENCE = (
    "The conditions were compared in blinded pairs, at matched loudness. The scores are Bradley and Terry's: a lead of "
    "1 means being preferred 73% of the time. <b>Higher is better.</b>"
)
_METHOD = (
    "Each interval is Student's. For several listeners it is over their own means or differences. For one, it is over "
    "their repeated lists, so it takes two lists of a condition. The p values are corrected for the number of "
    "comparisons by Holm's rule, and the intervals are not."
)


class Results(NamedTuple):
    test: str
    means: dict[str, Estimate]  # SRTs in dB, or preference scores
    differences: dict[tuple[str, str], Estimate]
    verdict: str

    def measure(self) -> tuple[str, str, int]:
        """Its name, its unit and its decimals."""
        return ("Preference", "score", 2) if self.test == "preference" else ("SRT", "dB", 1)


def _minus(text: str) -> str:
    return text.replace("-", "−")


def _table(results: Results, rows: Mapping[str, Estimate], *, tested: bool = False) -> str:
    """On a phone each row becomes a card, and its cells show their `data-name`."""
    name, unit, digits = results.measure()
    header = unit, "95% confidence interval", *["p"] * tested, "listeners"
    lines = []
    for label, x in rows.items():
        cells = f"{x.mean:+.{digits}f}", x.interval(digits), *[x.p_text() or "none"] * tested, str(x.units)
        named = (f'<td data-name="{key}">{escape(_minus(cell))}' for key, cell in zip(header, cells, strict=True))
        lines.append(f"<tr><th>{escape(label)}{''.join(named)}")
    return f"<table><thead><tr><th>{name}<th>{'<th>'.join(header)}<tbody>{''.join(lines)}</table>"


def _figure(listed: Listed, low_db: int, high_db: int) -> str:
    track, floor = listed.track, _HEIGHT - _BOTTOM
    step = (_WIDTH - _LEFT - 8) / max(len(track.snrs_db) - 1, 28)

    def y(snr_db: float) -> float:
        return round(floor - (snr_db - low_db) / (high_db - low_db) * (floor - _TOP), 1)

    points = [(round(_LEFT + 4 + step * n, 1), y(snr_db)) for n, snr_db in enumerate(track.snrs_db[:-1])]
    parts = [
        f'<path class="grid" d="M{_LEFT} {y(tick)}H{_WIDTH}"/>'
        f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" class="end">{tick}</text>'
        for tick in range(low_db, high_db + 1, 5 if high_db - low_db <= 35 else 10)
    ]
    parts += [f'<text x="{x}" y="{floor + 15}">{n}</text>' for n, (x, _) in enumerate(points, 1) if n % 5 == 0]
    parts.append(f'<text x="{(_WIDTH + _LEFT) / 2}" y="{_HEIGHT - 4}">Trial</text>')
    parts.append(f'<text transform="translate(12 {floor / 2}) rotate(-90)">SNR (dB)</text>')
    parts.append(f'<polyline points="{" ".join(f"{x},{y}" for x, y in points)}"/>')
    uncounted = track.uncounted if track.finished else len(points)
    parts += [
        f'<circle cx="{x}" cy="{y}" r="2.6" class="{"counted" * (n >= uncounted)}"/>' for n, (x, y) in enumerate(points)
    ]
    if track.srt_db is not None:
        parts.append(f'<path class="srt" d="M{points[uncounted][0]} {y(track.srt_db)}H{_WIDTH}"/>')
    result = "unfinished" if track.srt_db is None else _minus(f"SRT {track.bound}{track.srt_db:+.1f} dB")
    caption = escape(f"{listed.listener}, list {listed.number}: {listed.condition}, {result}")
    drawing = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{caption}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{caption}</figcaption>{drawing}</figure>"


def _introduction(design: Design) -> tuple[str, str]:
    if design.test == "preference":
        return "Preference", _PREFERENCE
    noise = "steady speech-shaped noise" if design.noise == "steady" else "competing talkers"
    layout = "as the scene file lays it out" if design.scene else f"from ahead, in {noise} from round about"
    return TASKS[design.test].title, (
        f"Speech {layout}. The speech reception threshold (SRT) is the signal-to-noise ratio (SNR) at the front "
        f"microphones at which half of the {TASKS[design.test].threshold}. <b>Lower is better.</b>"
    )


def _tracks(lists: Sequence[Listed]) -> str:
    snrs_db = [0, *(snr_db for each in lists for snr_db in each.track.snrs_db)]
    low_db, high_db = 5 * math.floor(min(snrs_db) / 5), 5 * math.floor(max(snrs_db) / 5 + 1)
    return (
        "<h2>Tracks</h2><p>Filled points count towards the SRT, which is the dashed line. It is the mean of the column "
        "estimate_db in trials.csv.</p>"
        f'<div class="tracks">{"".join(_figure(each, low_db, high_db) for each in lists)}</div>'
    )


def results_page(listeners: Sequence[Listener], results: Results, notes: Sequence[str]) -> str:
    (title, introduction), lists = _introduction(listeners[0].design), [x for each in listeners for x in each.lists()]
    synthetic = [SYNTHETIC] * any(not each.design.material() for each in listeners)
    differences = {f"{a} less {b}": each for (a, b), each in results.differences.items()}
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}: results</title>',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<style>{Path(__file__).with_name('results.css').read_text(encoding='utf-8')}</style>",
            f'<h1>{title}: results</h1><p class="verdict">{escape(results.verdict)}</p><p>{introduction}</p>',
            *(f'<p class="note">{escape(note)}</p>' for note in (*synthetic, *notes)),
            f"<h2>Conditions</h2>{_table(results, results.means) if results.means else '<p>None yet.</p>'}",
            f"<h2>Differences</h2>{_table(results, differences, tested=True)}" * bool(differences),
            f"<p><small>{_METHOD}</small></p>",
            _tracks(lists) if lists else "",
        ]
    )
