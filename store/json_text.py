"""JSON that may hold millions of numbers, read and written without stalling other threads.

One call into the json module holds the interpreter lock to its end, which can take seconds.
"""

import json
from collections.abc import Iterator
from typing import Any

_LONG_TEXT = 1 << 18
_VALUES_AT_ONCE = 4096


def loads(text: str | bytes) -> Any:
    """NaN is not JSON, but Python and MATLAB write it for a missing sample. It becomes None."""
    if len(text) < _LONG_TEXT:
        return json.loads(text, parse_constant=_nothing)
    # Each call back into Python is a chance for another thread to run.
    return json.loads(text, parse_constant=_nothing, parse_int=_integer, parse_float=_real)


def dumps(value: Any, **options: Any) -> str:
    """The same text as json.dumps gives."""
    return "".join(_pieces(value, json.JSONEncoder(**options)))


def depth_of(value: Any) -> int:
    depth, level = 0, [value]
    while level := [one for one in level if isinstance(one, dict | list)]:
        depth += 1
        level = [item for one in level for item in (one.values() if isinstance(one, dict) else one)]
    return depth


def _pieces(value: Any, encoder: json.JSONEncoder) -> Iterator[str]:
    if isinstance(value, dict) and value and all(isinstance(name, str) for name in value):
        for index, name in enumerate(sorted(value) if encoder.sort_keys else value):
            yield f"{', ' if index else '{'}{encoder.encode(name)}: "
            yield from _pieces(value[name], encoder)
        yield "}"
    elif isinstance(value, list) and _weight(value) > _VALUES_AT_ONCE:
        step = _VALUES_AT_ONCE // _weight(value[0])
        for start in range(0, len(value), step or 1):
            yield ", " if start else "["
            if step:
                yield encoder.encode(value[start : start + step])[1:-1]
            else:
                yield from _pieces(value[start], encoder)
        yield "]"
    else:
        yield encoder.encode(value)


def _weight(value: Any) -> int:
    """How many values it holds, if its rows are alike. An object may hold any number."""
    if isinstance(value, dict):
        return _VALUES_AT_ONCE + 1
    return len(value) * _weight(value[0]) if isinstance(value, list) and value else 1


def _nothing(_: str) -> None:
    return None


def _integer(text: str) -> int:
    return int(text)


def _real(text: str) -> float:
    return float(text)
