"""What the readers of microscopes' files share: scenes or series, and their axes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from store.formats.acquisition import Channel
from store.formats.base import Array, Spacing, Values
from store.formats.names import listed
from store.formats.source import Source

_SPARE_LETTERS = "QUVWJKLN"


def image(
    name: str,
    sizes: Sequence[tuple[str, int]],
    dtype: np.dtype[Any],
    blocks: Callable[[], Iterable[Values]],
    spacings: Mapping[str, Spacing | None],
    channels: Sequence[Channel] = (),
) -> Array:
    """Without its axes of length 1, and with a letter of its own for each of the others."""
    kept = [(axis, int(size)) for axis, size in sizes if size != 1] or [("X", 1)]
    axes = ""
    for axis, _ in kept:
        is_usable = len(axis) == 1 and axis.isascii() and axis.isalpha() and axis not in axes
        spare = (letter for letter in _SPARE_LETTERS if letter not in [*axes, *dict(kept)])
        axes += axis if is_usable else next(spare, "Q")
    array = Array(name, tuple(size for _, size in kept), dtype, blocks, axes)
    array.spacings = [spacings.get(axis) for axis, _ in kept]
    if len(channels) == dict(kept).get("C", 1):
        array.channels = channels
    return array


def selectable(source: Source, arrays: list[Array], plural: str) -> list[Array]:
    """Each can be selected by its name or by its number, and the first is the default."""
    names = [array.name for array in arrays]
    taken = set(names)
    for index, array in enumerate(arrays):
        if not array.name or names.count(array.name) > 1:
            array.name = f"{array.name} #{index}" if array.name else str(index)
        if str(index) not in taken and array.name != str(index):
            array.aliases.append(str(index))
    if len(arrays) > 1:
        prefer_first(source, arrays, [array.name for array in arrays], plural)
    return arrays


def prefer_first(source: Source, arrays: list[Array], names: list[str], plural: str) -> None:
    arrays[0].preferred = True
    source.warn(
        "several_series",
        f"It holds {len(arrays)} {plural}: {listed(names)}. "
        'The first is used unless "select" gives the name of another, or its number from 0.',
    )


def even_step(positions: Sequence[float]) -> float | None:
    """Of times or focus positions, which a stage or a camera keeps only roughly."""
    steps = np.abs(np.diff(positions))
    return float(steps.mean()) if steps.size and np.allclose(steps, steps.mean(), 0.05, 0) else None
