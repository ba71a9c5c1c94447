"""What validation finds wrong with a request, in sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

_MOST_FAULTS = 5


def describe_faults(faults: Sequence[Mapping[str, Any]]) -> str:
    """Pydantic's findings as "field: cause" sentences."""
    sentences = [f"{_path(fault['loc'])}: {_cause(fault)}." for fault in faults[:_MOST_FAULTS]]
    if len(faults) > _MOST_FAULTS:
        sentences.append(f"There are {len(faults) - _MOST_FAULTS} more.")
    return " ".join(sentences)


def _path(location: Sequence[str | int]) -> str:
    path, kind_is_next = "", False
    for step in location:
        if isinstance(step, int):
            path += f"[{step}]"
        elif step.startswith("<") and step.endswith(">"):
            continue
        elif kind_is_next:
            # Pydantic puts the "kind" of a union's member into the path.
            kind_is_next = False
        else:
            path += f".{step}"
            kind_is_next = step in ("operator", "operators", "noise", "prior")
    return path.removeprefix(".").removeprefix("body.") or "request"


def _cause(fault: Mapping[str, Any]) -> str:
    context = fault.get("ctx", {})
    match fault["type"]:
        case "extra_forbidden":
            return "there is no such field. Check its spelling against /docs"
        case "missing":
            return "it is missing"
        case "union_tag_invalid":
            return f"there is no kind {context['tag']!r}. Use one of {context['expected_tags']}"
        case "union_tag_not_found":
            return 'it needs a "kind"'
        case "model_type" | "model_attributes_type":
            return "should be a JSON object"
        case "string_pattern_mismatch" if "0,63" in context["pattern"]:
            return "a name has up to 64 letters, digits and _.- and starts with a letter or digit"
    return str(fault["msg"]).removeprefix("Value error, ").removeprefix("Input ")
