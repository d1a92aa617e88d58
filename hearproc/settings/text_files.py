"""Reading the small text files that people write: any common encoding, and YAML without its traps."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import yaml

from hearproc.errors import HearprocError, reason

_LARGEST_BYTES = 4 * 2**20
_MOST_ALIASES = 20  # nested aliases grow exponentially


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252. Lines end in \\n."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise HearprocError(f"Cannot read {path}: {reason(error)}.") from None
    if len(data) > _LARGEST_BYTES:
        raise HearprocError(f"{path} is larger than the {_LARGEST_BYTES // 2**20} MB that a text file may have.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252", "latin-1"]  # other code pages keep their ASCII, which is all that counts
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a")
    raise HearprocError(f"{path} is not a text file. Save it as UTF-8.")


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, 010 as ten and `off` as a word, and refuses a key that stands twice."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    aliases = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.aliases += self.check_event(yaml.AliasEvent)
        if self.aliases > _MOST_ALIASES:
            raise yaml.MarkedYAMLError(problem=f"more than {_MOST_ALIASES} aliases", problem_mark=self.get_mark())
        return super().compose_node(parent, index)

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            problem = f"the value does not fit its tag !!{node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from None

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        lines: dict[str, int] = {}
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if str(key.value) in lines:
                problem = f"the key {key.value} is a duplicate of the one on line {lines[str(key.value)]}; keep one"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            lines[str(key.value)] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d{1,18}",
    "float": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def parse_yaml(text: str, origin: object) -> Any:
    try:
        return yaml.load(text.expandtabs(), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Tabs and spaces are mixed; indent with spaces." if "\n\t" in text and "\n " in text else ""
        raise HearprocError(f"{origin}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, ValueError, TypeError, RecursionError) as error:
        raise HearprocError(f"{origin} is not valid YAML: {str(error).splitlines()[0]}.") from None


def read_yaml_mapping(path: Path) -> dict[str, Any]:
    content = parse_yaml(read_text(path), path)
    if content is None:
        raise HearprocError(f"{path} is empty. It should hold `key: value` lines.")
    if not isinstance(content, dict):
        raise HearprocError(f"{path} should hold `key: value` lines, with a space after each colon.")
    return content


def read_json_mapping(path: Path) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = {}
        for key, value in pairs:
            if key in mapping:
                raise ValueError(f"the key {key} is a duplicate")
            mapping[key] = value
        return mapping

    text = read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise HearprocError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise HearprocError(f"{path} should hold a JSON object, in braces.")
    return content
