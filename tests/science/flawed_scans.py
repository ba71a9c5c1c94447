"""Scans of discs, with their exact line integrals."""

from typing import Any

import numpy as np

from models.common.shapes import Values

Disc = tuple[float, float, float, float]


def random_discs(radius: float, random: np.random.Generator, count: int = 6) -> list[Disc]:
    """(x, y, radius, attenuation): a body, and inclusions that are denser or lighter."""
    x, y = random.uniform(-0.08, 0.08, 2) * radius * random.integers(2)
    discs = [(x, y, 0.85 * radius, 1 / radius)]
    for turn, reach in zip(random.uniform(0, 7, count), random.uniform(0, 0.6, count), strict=True):
        place = (x + reach * radius * np.cos(turn), y + reach * radius * np.sin(turn))
        size = random.uniform(0.03, 0.2) * radius
        discs.append((*place, size, random.choice([-0.3, 0.6, 1]) / radius))
    return discs


def line_integrals(
    discs: list[Disc], angles_deg: Values, cells: int, center: float | None = None
) -> Values:
    """Each is the mean of three rays across its cell."""
    center = (cells - 1) / 2 if center is None else center
    turn = np.deg2rad(angles_deg)[:, None, None]
    rays = np.arange(cells)[:, None] - center + np.array([-1, 0, 1]) / 3
    chords = sum(
        2 * mu * np.sqrt((r**2 - (rays - x * np.cos(turn) - y * np.sin(turn)) ** 2).clip(0))
        for x, y, r, mu in discs
    )
    return np.asarray(np.mean(chords, axis=2))


def picture_of(discs: list[Disc], size: int) -> Values:
    row, column = np.mgrid[:size, :size] - (size - 1) / 2
    each = (mu * (r + 0.5 - np.hypot(column - x, row + y)).clip(0, 1) for x, y, r, mu in discs)
    return np.asarray(sum(each))


def scanner(angles_deg: Any, **fields: Any) -> dict[str, Any]:
    return {"kind": "tomography", "angles_deg": angles_deg, **fields}
