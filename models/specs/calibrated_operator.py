"""An inversion's operator with what that inversion found of it, for the next measurement."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

Fields = Mapping[str, Any]
_FIELD_OF_FIGURE = {
    "tomography": {"center": "center", "tilt_deg": "tilt_deg"},
    "abel": {"center": "center"},
    "decay": {"response_shift": "shift"},
}


def calibrated_operator(
    operator: Fields,
    summary: Fields,
    rows: Sequence[Fields],
    warnings: Sequence[Fields],
    psf: Callable[[int | None], object] = lambda _: None,
) -> dict[str, Any]:
    """`operator` is as it was sent, so that what it leaves to a file stays with the next file.

    `psf` gives the one that was found, of a channel or of the whole.
    """
    codes = {warning["code"] for warning in warnings}
    latest = {row["name"]: dict(row) for row in (*(operator.get("calibration") or ()), *rows)}
    if "axis_offset" in latest:  # It counts from the axis that was used, however unsure that was.
        codes.discard("axis_unsure")
    found = dict(_with_found_fields(_with_found_psf(operator, psf), summary, codes))
    return found | ({"calibration": list(latest.values())} if latest else {})


def _with_found_psf(
    operator: Any, psf: Callable[[int | None], object], channel: int | None = None
) -> Any:
    if not isinstance(operator, Mapping):
        return operator
    if operator["kind"] == "channels":
        parts = operator["operators"]
        each = (_with_found_psf(p, psf, n if parts[1:] else None) for n, p in enumerate(parts))
        return {**operator, "operators": list(each)}
    if not (isinstance(given := operator.get("psf"), str) and given == "auto"):
        return operator
    kept = {name: value for name, value in operator.items() if name != "psf_size"}
    return kept | {"psf": psf(channel), "background": 0}


def _with_found_fields(operator: Any, figures: Fields, codes: Collection[str]) -> Any:
    if not isinstance(operator, Mapping):  # In the library, a part may be the user's own.
        return operator
    kind, parts = operator["kind"], list(operator.get("operators", ()))
    if kind == "chain":  # Only its last part sees the measurement.
        parts[-1] = _with_found_fields(parts[-1], figures, codes)
        return {**operator, "operators": parts}
    if kind == "channels":
        parts = [_with_found_fields(p, _of_channel(figures, n), codes) for n, p in enumerate(parts)]
        return {**operator, "operators": parts}
    found = {
        field: figures[figure]
        for figure, field in _FIELD_OF_FIGURE.get(kind, {}).items()
        if figure in figures and operator.get(field) in (None, "auto")
    }
    if "axis_unsure" in codes:  # Stated as a fact, the guess would bring no warning next time.
        found.pop("center", None)
    # A file's angles turn the check on only while `center` is left to it.
    if kind == "tomography" and "rotation_reversed" in codes:
        found |= {"check_geometry": True} if operator.get("check_geometry") is None else {}
    return {**operator, **found}


def _of_channel(figures: Fields, channel: int) -> Fields:
    start = f"channel_{channel}_"
    return {name.removeprefix(start): v for name, v in figures.items() if name.startswith(start)}
