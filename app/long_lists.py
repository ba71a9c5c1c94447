"""Refuses a list that is too long for its field before the JSON is parsed.

Parsing and validating a million objects takes ten seconds and most of a gigabyte. Counting the
commas at each depth of the text takes a small share of that, and builds no object.
"""

import json
import math
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from app.problems import ProblemError
from models.specs.plans.examples import MOST_ITEMS
from store.tables import Json

MAX_DEPTH = 32
_SHORT_BYTES = 1 << 16
"""Such a document is validated at once, which gives the better message."""
_BYTES_AT_ONCE = 1 << 20
_MOST_FIELDS, _MOST_UNSTATED = 1000, 10_000
_MEAN_FIELDS, _SPARE_FIELDS = 12, 50_000
"""What comes by the thousand, a region or a file, has fewer fields. An instrument has more."""
_ONE_FOR_EACH_ITEM = ("measurements", "truths", "truth_std")
_LIST_OR_OBJECT = re.compile(rb'"([^"]{0,200})"\s*:\s*([\[{])')
_ANY_NAME = "*"
_NUMBERS = "#/$defs/InlineArray"


class _Room(NamedTuple):
    """What a field can hold. For an array of numbers, only the document's own limits apply."""

    items: float
    values: float
    """In all its nested lists together."""


_NUMBERS_ROOM = _Room(math.inf, math.inf)


def refuse_long_lists(content: bytes, kind: type[BaseModel]) -> None:
    """Text that is no JSON passes, for the parser to refuse."""
    if len(content) <= _SHORT_BYTES:
        return
    if not (encoding := json.detect_encoding(content)).startswith("utf-8"):
        content = content.decode(encoding, "replace").encode()
    if b"\\" in content:  # Then each quotation mark that is left starts or ends a string.
        content = content.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    outline, rooms = _Outline(content), _rooms(kind)
    if outline.reaches(MAX_DEPTH + 1):  # Each level would have all that it holds counted again.
        detail = "request: it is not JSON that can be read, being nested too deeply."
        raise ProblemError(400, "invalid_json", detail)
    unknown = rooms.get(_ANY_NAME, _Room(_MOST_UNSTATED, _MOST_UNSTATED))
    _check_object(outline, "request", content.find(b"{"))
    if outline.fields > _MEAN_FIELDS * outline.objects + _SPARE_FIELDS:
        raise _too_many_fields("request", outline.fields)
    for match in _LIST_OR_OBJECT.finditer(content):
        name, start = match[1].decode(errors="replace"), match.start(2)
        if match[2] == b"{":
            _check_object(outline, name, start)
        else:
            _check_list(outline, name, start, rooms.get(name, unknown))


class _Outline:
    """How deep each byte of a document lies in lists and objects."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self._depths, self._comma_depths = bytearray(), bytearray()
        self.objects = self.fields = 0
        depth = in_string = np.uint8(0)
        for start in range(0, len(content), _BYTES_AT_ONCE):
            text = np.frombuffer(content[start : start + _BYTES_AT_ONCE], np.uint8)
            quoted = np.bitwise_xor.accumulate((text == ord('"')).view(np.uint8)) ^ in_string
            signs = np.where(quoted, np.uint8(0), text)
            folded = signs | 0x20  # Which makes braces of brackets.
            steps = (folded == ord("{")).view(np.uint8) - (folded == ord("}")).view(np.uint8)
            depths = np.cumsum(steps, dtype=np.uint8) + depth
            self._depths += depths.tobytes()
            self._comma_depths += (depths * (signs == ord(","))).tobytes()
            self.objects += int(np.count_nonzero(signs == ord("{")))
            self.fields += int(np.count_nonzero(signs == ord(":")))
            depth, in_string = depths[-1], quoted[-1]

    def reaches(self, depth: int) -> bool:
        return depth in self._depths

    def measure(self, start: int) -> tuple[int, int]:
        """How many items the list or object that opens there has, and where it closes."""
        depth = self._depths[start]
        opens = start >= 0 and depth > (self._depths[start - 1] if start else 0)
        if not opens or (end := self._depths.find(depth - 1, start)) < 0:
            return 0, start
        return self._comma_depths.count(depth, start, end) + 1, end


def _check_object(outline: _Outline, name: str, start: int) -> None:
    if (fields := outline.measure(start)[0]) > _MOST_FIELDS:
        raise _too_many_fields(name, fields)


def _check_list(outline: _Outline, name: str, start: int, room: _Room) -> None:
    items, end = outline.measure(start)
    if items > room.items:
        detail = f"{name}: the list has {items:,} items, and the limit is {room.items:,.0f}."
        if name in _ONE_FOR_EACH_ITEM:
            raise ProblemError(413, "too_much_work", detail)
        raise _refusal(detail)
    if room == _NUMBERS_ROOM:
        if end - start > _SHORT_BYTES and any(
            outline.content.find(sign, start, end) >= 0 for sign in (b'"', b"{")
        ):
            raise _refusal(f"{name}: a list must hold only numbers, in rows of equal length.")
    elif math.isfinite(room.values):
        values = outline.content.count(b",", start, end) + 1
        if values > max(room.values, _MOST_UNSTATED):
            raise _refusal(
                f"{name}: it holds {values:,} values, and the limit is {room.values:,.0f}."
            )


def _too_many_fields(name: str, fields: int) -> ProblemError:
    return _refusal(f"{name}: it has {fields:,} fields. Check their spelling against /docs.")


def _refusal(detail: str) -> ProblemError:
    return ProblemError(422, "invalid_request", detail)


@cache
def _rooms(kind: type[BaseModel]) -> dict[str, _Room]:
    """By a field's bare name, the most that any field of that name takes."""
    schema, rooms = kind.model_json_schema(), dict[str, _Room]()
    for name, field in _fields([schema, *schema.get("$defs", {}).values()]):
        if room := _room(field, MOST_ITEMS if name in _ONE_FOR_EACH_ITEM else _MOST_UNSTATED):
            rooms[name] = _largest([room, rooms.get(name, room)])
    return rooms


def _fields(schemas: list[Json]) -> Iterator[tuple[str, Json]]:
    for schema in schemas:
        properties = schema.get("properties", {})
        yield from properties.items()
        yield from _fields([*properties.values(), *_choices(schema)])
        if free := schema.get("additionalProperties"):
            yield _ANY_NAME, {"$ref": _NUMBERS} if free is True else free


def _room(schema: Json, unstated: int) -> _Room | None:
    """None if it takes no list."""
    if schema.get("$ref") == _NUMBERS:
        return _NUMBERS_ROOM
    if schema.get("type") == "array":
        items = schema.get("maxItems", unstated)
        return _Room(items, items * _values(schema.get("items", {})))
    rooms = [room for choice in _choices(schema) if (room := _room(choice, unstated))]
    return _largest(rooms) if rooms else None


def _values(schema: Json) -> float:
    if choices := _choices(schema):
        return max(map(_values, choices))
    if schema.get("type") == "array":
        return float(schema.get("maxItems", _MOST_UNSTATED)) * _values(schema.get("items", {}))
    return 1 if schema.get("type") in ("number", "integer", "null", "boolean") else math.inf


def _choices(schema: Json) -> list[Any]:
    return [*schema.get("anyOf", ()), *schema.get("oneOf", ())]


def _largest(rooms: list[_Room]) -> _Room:
    return _Room(max(room.items for room in rooms), max(room.values for room in rooms))
