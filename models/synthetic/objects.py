"""Scenes of solid objects, in two or three dimensions."""

import numpy as np
from scipy.ndimage import gaussian_filter

from models.specs.arrays import Values
from models.specs.base import Shape
from models.synthetic.fields import log_uniform, rough_field, texture

_TEXTURES = 4
_LEAVES = (30, 350)


def textured_leaves(shape: Shape, random: np.random.Generator) -> Values:
    """Shapes of every size that hide each other, as objects do in a photograph."""
    ndim, side = len(shape), max(shape)
    textures = [texture(shape, random) for _ in range(_TEXTURES)]
    roughness, contrast = log_uniform(0.015, 0.1, random), random.uniform(0.1, 0.3)
    canvas = 0.5 + roughness * textures[0]
    count = int(log_uniform(*_LEAVES, random))
    # A density of r^−ndim gives every octave of sizes some of the area.
    sizes = log_uniform(1.2, 4, random) * (1 - random.random(count)) ** (-1 / (ndim - 1))
    # Large ones mostly lie behind, or they would hide all the rest.
    for radius in sizes[np.argsort(-sizes * random.lognormal(0, 0.7, count))].clip(max=side / 3):
        radii = radius * np.exp(random.uniform(-0.4, 0.4, ndim))
        if random.random() < 0.2:
            radii[0], radii[1] = log_uniform(0.5, 3, random), 3 * radius
        box, cover = _solid(
            shape, random.random(ndim) * shape, radii, random.random() < 0.5, random
        )
        grain = roughness * random.random() ** 2 * 2 * textures[random.integers(_TEXTURES)][box]
        behind = float(canvas[box].mean()) if random.random() < 0.5 else 0.5
        level = np.clip(behind + contrast * random.laplace(scale=0.7), 0.05, 0.95)
        canvas[box] += cover * (float(level) + grain - canvas[box])
    lit = canvas * (1 + random.uniform(0.03, 0.2) * rough_field(shape, 2.0, random))
    soft = gaussian_filter(lit, random.uniform(0.1, 0.7))
    return np.asarray(soft + log_uniform(0.002, 0.012, random) * rough_field(shape, 0.3, random))


def ellipses(shape: Shape, random: np.random.Generator) -> Values:
    """A body in empty space, with inclusions and cavities of every size."""
    ndim, sizes = len(shape), np.array(shape, float)
    outline = sizes * random.uniform(0.3, 0.5, ndim)
    middle = sizes / 2 + random.uniform(-1, 1, ndim) * (sizes / 2 - outline.max()).clip(0)
    body = np.zeros(shape, np.float32)
    box, cover = _solid(shape, middle, outline, False, random)
    body[box] = cover
    canvas, grain = np.full(shape, random.uniform(0.3, 0.7), np.float32), texture(shape, random)
    roughness = log_uniform(0.01, 0.08, random)
    for share in np.sort(np.exp(random.uniform(-4.5, -1.3, random.integers(10, 90))))[::-1]:
        centre = middle + 0.9 * outline * random.uniform(-1, 1, ndim)
        radii = (share * sizes * np.exp(random.uniform(-0.9, 0.4, ndim))).clip(0.6)
        box, cover = _solid(shape, centre, radii, random.random() < 0.1, random)
        near = float(canvas[box].mean()) if cover.size else 0.0
        level = random.choice([random.uniform(0, 0.1), random.random(), random.normal(near, 0.08)])
        canvas[box] += cover * (level + roughness * random.random() * grain[box] - canvas[box])
    textured = canvas + roughness / 2 * texture(shape, random)
    return np.asarray(gaussian_filter(body * textured, random.uniform(0.1, 0.6)))


def _solid(
    shape: Shape, centre: Values, radii: Values, boxy: bool, random: np.random.Generator
) -> tuple[tuple[slice, ...], Values]:
    """An ellipsoid or a box at any angle: where it lies, and how much of each pixel it covers."""
    ndim = len(shape)
    axes = np.linalg.qr(random.standard_normal((ndim, ndim)))[0]
    reach = np.abs(axes * radii[:, None]).sum(0) + 1
    box = tuple(
        slice(min(n, max(0, int(c - r))), min(n, max(0, int(c + r) + 1)))
        for n, c, r in zip(shape, centre, reach, strict=True)
    )
    offsets = [(g - c).astype(np.float32) for g, c in zip(np.ogrid[box], centre, strict=True)]
    own = np.stack([sum(float(w) * o for w, o in zip(axis, offsets, strict=True)) for axis in axes])
    lengths = radii.reshape(-1, *[1] * ndim).astype(np.float32)
    if boxy:
        depth = (lengths - np.abs(own)).min(0)
    else:
        # The distance to the surface, to first order.
        norm = np.sqrt(np.square(own / lengths).sum(0)) + 1e-9
        depth = (1 - norm) * norm / (np.sqrt(np.square(own / lengths**2).sum(0)) + 1e-18)
    return box, (depth + 0.5).clip(0, 1)
