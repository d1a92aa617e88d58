"""A scene from above, as SVG. The report's script turns the head and lights up whoever speaks."""

import math
from collections import defaultdict
from collections.abc import Iterable

from hearproc.evaluation.scene import Scene, Talker

_TARGET_RADIUS, _INTERFERER_RADIUS = 78, 112


def _talkers(talkers: Iterable[Talker], kind: str, label: str, radius: float) -> list[str]:
    spans: dict[int, list[float]] = defaultdict(list)
    for talker in talkers:
        spans[round(talker.azimuth_deg)] += talker.active_s
    marks = []
    for azimuth_deg, times_s in spans.items():
        x, y = radius * math.sin(math.radians(azimuth_deg)), -radius * math.cos(math.radians(azimuth_deg))
        caption = f'<text y="-15">{label} {azimuth_deg}°</text>' if len(spans) < 7 else ""
        marks.append(
            f'<g class="{kind}" data-times="{" ".join(map(str, times_s))}" transform="translate({x:.0f} {y:.0f})">'
            f'<circle r="10"/>{caption}</g>'
        )
    return marks


def plan(scene: Scene) -> str:
    own_s = " ".join(str(time_s) for span in scene.own_voice_s for time_s in span)
    return "".join([
        '<svg id="plan" viewBox="-150 -150 300 300" role="img" aria-label="The scene from above">',
        '<circle class="ring" r="146"/>',
        f'<g id="head"><path id="beam" d="M0 0L-16 -{_TARGET_RADIUS + 16}H16Z" visibility="hidden"/>',
        f'<g class="wearer" data-times="{own_s}"><path d="M-6 -14L0 -24L6 -14Z"/><ellipse rx="19" ry="5"/>',
        '<circle r="16"/></g></g><text y="38">wearer</text>',
        *_talkers(scene.targets, "target", "talker", _TARGET_RADIUS),
        *_talkers(scene.interferers, "interferer", "competitor", _INTERFERER_RADIUS),
        "</svg>",
    ])  # fmt: skip
