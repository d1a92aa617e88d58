"""Reading an Open Sound Control packet. python-osc's own reader trusts a bundle's sizes, and lacks the type I."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pythonosc.parsing import osc_types

_BUNDLE, _BUNDLE_HEAD_BYTES = b"#bundle\0", 16
_READERS: dict[str, Callable[[bytes, int], tuple[Any, int]]] = {
    "i": osc_types.get_int,
    "h": osc_types.get_int64,
    "f": osc_types.get_float,
    "d": osc_types.get_double,
    "s": osc_types.get_string,
    "S": osc_types.get_string,
}
_BYTES = {"i": 4, "f": 4, "h": 8, "d": 8}
_CONSTANTS = {"T": 1, "F": 0, "I": 1}


class Message(NamedTuple):
    address: str
    values: tuple[Any, ...] = ()
    fault: str = ""  # why it could not be read


def messages_in(packet: bytes) -> Iterator[Message]:
    """In order, through nested bundles too. What is not OSC at all gives none."""
    index, ends = 0, [len(packet)]
    while True:
        if packet.startswith(_BUNDLE, index, ends[-1]):
            index += _BUNDLE_HEAD_BYTES
        else:
            if packet.startswith(b"/", index, ends[-1]):
                yield _message(packet[index : ends[-1]])
            elif len(ends) > 1:
                yield Message("a bundle", fault="it holds something that is no message")
            index = ends[-1]
        while ends and index >= ends[-1]:
            index = ends.pop()
        if not ends:
            return
        size, index = int.from_bytes(packet[index : index + 4], signed=True), index + 4
        if not 0 <= size <= ends[-1] - index:
            yield Message("a bundle", fault="it is cut short")
            return
        ends.append(index + size)


def _message(data: bytes) -> Message:
    address, values = data.partition(b"\0")[0].decode(errors="replace"), []
    try:
        index = osc_types.get_string(data, 0)[1]
        tags, index = osc_types.get_string(data, index) if index < len(data) else (",", index)
        if not tags.startswith(","):
            return Message(address, fault="it has no type tags")
        for tag in tags[1:]:
            if tag not in _READERS | _CONSTANTS:
                return Message(address, fault=f"its type {tag!r} is no number, string, T, F or I")
            if index + _BYTES.get(tag, 0) > len(data):
                return Message(address, fault="it is cut short")
            value, index = _READERS[tag](data, index) if tag in _READERS else (_CONSTANTS[tag], index)
            values.append(value)
    except (osc_types.ParseError, ValueError):
        return Message(address, fault="it is damaged")
    return Message(address, tuple(values))
