"""The results as one HTML file, with no script."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from hearproc.listening.design import Design
from hearproc.listening.statistics import LIST_ERROR_DB, Estimate
from hearproc.listening.track import Track

SYNTHETIC = "The digits are synthetic. They compare conditions, and are no clinical test."
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _TOP = 320, 190, 44, 36, 10


class Listed(NamedTuple):
    listener: str
    number: int
    condition: str
    track: Track


def _signed(value: float) -> str:
    return f"{value:+.1f}".replace("-", "−")


def _table(title: str, rows: Mapping[str, Estimate]) -> str:
    lines = (
        f"<tr><th>{escape(name)}<td>{_signed(x.mean_db)}"
        f"<td>{_signed(x.low_db)} to {_signed(x.high_db)}<td>{x.listeners}"
        for name, x in rows.items()
    )
    return f"<table><tr><th>{title}<th>dB<th>95% confidence interval, dB<th>Listeners{''.join(lines)}</table>"


def _figure(listed: Listed, low_db: int, high_db: int) -> str:
    track, floor = listed.track, _HEIGHT - _BOTTOM
    step = (_WIDTH - _LEFT - 8) / max(len(track.snrs_db) - 1, 28)

    def y(snr_db: float) -> float:
        return round(floor - (snr_db - low_db) / (high_db - low_db) * (floor - _TOP), 1)

    points = [(round(_LEFT + 4 + step * n, 1), y(snr_db)) for n, snr_db in enumerate(track.snrs_db)]
    parts = [
        f'<path class="grid" d="M{_LEFT} {y(tick)}H{_WIDTH}"/>'
        f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" class="end">{tick}</text>'
        for tick in range(low_db, high_db + 1, 5 if high_db - low_db <= 35 else 10)
    ]
    parts += [f'<text x="{x}" y="{floor + 15}">{n}</text>' for n, (x, _) in enumerate(points, 1) if n % 5 == 0]
    parts.append(f'<text x="{(_WIDTH + _LEFT) / 2}" y="{_HEIGHT - 4}">Triplet</text>')
    parts.append(f'<text transform="translate(12 {floor / 2}) rotate(-90)">SNR (dB)</text>')
    parts.append(f'<polyline points="{" ".join(f"{x},{y}" for x, y in points)}"/>')
    uncounted = len(points) - len(track.counted_db)
    parts += [
        f'<circle cx="{x}" cy="{y}" r="2.6" class="{"counted" * (n >= uncounted)}"/>' for n, (x, y) in enumerate(points)
    ]
    if track.srt_db is not None:
        parts.append(f'<path class="srt" d="M{points[uncounted][0]} {y(track.srt_db)}H{_WIDTH}"/>')
    result = "unfinished" if track.srt_db is None else f"SRT {_signed(track.srt_db)} dB"
    caption = escape(f"{listed.listener}, list {listed.number}: {listed.condition}, {result}")
    drawing = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{caption}">{"".join(parts)}</svg>'
    return f"<figure><figcaption>{caption}</figcaption>{drawing}</figure>"


def results_page(
    designs: Sequence[Design],
    lists: Sequence[Listed],
    srts: Mapping[str, Estimate],
    differences: Mapping[tuple[str, str], Estimate],
    notes: Sequence[str],
) -> str:
    snrs_db, first = [0, *(snr_db for each in lists for snr_db in each.track.snrs_db)], designs[0]
    low_db, high_db = int(min(snrs_db) // 5 * 5), int(max(snrs_db) // 5 * 5 + 5)
    noise = "steady speech-shaped noise" if first.noise == "steady" else "competing talkers"
    synthetic = [SYNTHETIC] * any(not design.digits for design in designs)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8"><title>Digits in noise: results</title>',
            '<meta name="viewport" content="width=device-width">',
            f"<style>{Path(__file__).with_name('results.css').read_text(encoding='utf-8')}</style>",
            "<h1>Digits in noise: results</h1>",
            f"<p>Digits from ahead, in {noise} from round about. The speech reception threshold (SRT) is the "
            "signal-to-noise ratio (SNR) at the front microphones at which half of the triplets are all right. "
            "<b>Lower is better.</b></p>",
            *(f'<p class="note">{escape(note)}</p>' for note in (*synthetic, *notes)),
            f"<h2>Thresholds</h2>{_table('SRT', srts) if srts else '<p>No list has been finished.</p>'}",
            f"<h2>Differences</h2>{_table('SRT', {f'{a} less {b}': x for (a, b), x in differences.items()})}"
            * bool(differences),
            "<p><small>For several listeners, an interval is Student's, over their own means or differences. For one, "
            f"it takes each list to err by {LIST_ERROR_DB} dB, or by the spread of the repeated lists if that is "
            "more. No interval is corrected for the number of comparisons.</small></p>",
            "<h2>Tracks</h2><p>Filled points count towards the SRT, which is the dashed line.</p>",
            f'<div class="tracks">{"".join(_figure(each, low_db, high_db) for each in lists)}</div>\n',
        ]
    )
