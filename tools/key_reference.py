"""Rewrite the tables of keys and controls in docs/, from where those are declared."""

import re
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from hearproc.engine.named_controls import NAMES
from hearproc.evaluation.simulation.description import Description
from hearproc.settings.config import Config
from hearproc.settings.presets import load_config
from hearproc.settings.validation import all_keys

DOCS = Path(__file__).parents[1] / "docs"
UNITS = {
    "_db_spl": "dB SPL",
    "_db_hl": "dB HL",
    "_dbfs": "dBFS",
    "_db": "dB",
    "_deg": "°",
    "_hz": "Hz",
    "_samples": "samples",
    "_ms": "ms",
    "_s": "s",
    "_m": "m",
}


def value_range(annotation: Any, constraints: list[Any]) -> str:
    if get_origin(annotation) is Literal:
        return ", ".join(map(str, get_args(annotation)))
    if annotation is bool:
        return "true, false"
    bounds = {name: getattr(each, name) for each in constraints for name in ("gt", "ge", "le") if hasattr(each, name)}
    if bounds:
        least = bounds["ge"] if "ge" in bounds else f"over {bounds['gt']}"
        return f"{least} to {bounds.get('le', '∞')}"
    inner = (
        value_range(each, []) if not hasattr(each, "metadata") else value_range(None, each.metadata)
        for each in get_args(annotation)
    )
    return next(filter(None, inner), "") if get_origin(annotation) is not dict else ""


def unit_of(name: str) -> str:
    return next((unit for suffix, unit in UNITS.items() if name.endswith(suffix)), "")


def shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value).replace("None", "null").lower()


def table(model: type[BaseModel], values: BaseModel | None) -> str:
    lines = ["| key | unit | range | default | meaning |", "|---|---|---|---|---|"]
    for key, field in all_keys(model).items():
        if not field.description or key.startswith(
            ("interferers.", "conversation.partners.", "own_voice.voice", "own_voice.speech")
        ):
            continue
        default: Any = "" if field.is_required() else field.get_default(call_default_factory=True)
        if values:
            default = values
            for name in key.split("."):
                default = getattr(default, name, "")
        cells = (
            unit_of(key),
            value_range(field.annotation, field.metadata),
            "" if isinstance(default, BaseModel) else shown(default),
        )
        lines.append(f"| `{key}` | {' | '.join(cells)} | {' '.join(field.description.split())} |")
    return "\n".join(lines) + "\n"


def control_table() -> str:
    lines = ["| control | unit | range | starts from | key | meaning |", "|---|---|---|---|---|---|"]
    for control in NAMES.values():
        name, row = control.name.lower(), control.row
        keys = " ".join(f"`{key}`" for key in row.key.keys) if row.key else ""
        setting = f"`{row.setting}`" if row.setting else ""
        lines.append(
            f"| `{name}` | {unit_of(name)} | {row.low:.10g} to {row.high:.10g} | {setting} | {keys} | {row.meaning} |"
        )
    return "\n".join(lines) + "\n"


def tables() -> dict[Path, str]:
    return {
        DOCS / "configuration.md": table(Config, load_config()),
        DOCS / "evaluation.md": table(Description, None),
        DOCS / "experiments.md": control_table(),
    }


if __name__ == "__main__":
    for page, new in tables().items():
        before, after = re.split(r"(?m)^\| (?:key|control) \| unit \|.*\n(?:\|.*\n)*", page.read_text(encoding="utf-8"))
        page.write_text(before + new + after, encoding="utf-8")
