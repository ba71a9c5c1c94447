"""Single shapes, as the depth of each pixel below their surface."""

from typing import NamedTuple

import numpy as np

from models.common.shapes import Values, Window
from models.synthetic.fields import Random

_MARGIN = 7  # Pixels, for soft edges, shadows, and coordinates that are bent.


class Solid(NamedTuple):
    box: Window
    depth: Values
    """In pixels, within the box. It is negative outside the shape."""
    offsets: Values
    """From the centre along each of the shape's own axes, over its radius there."""

    def cover(self, softness: float = 0.5) -> Values:
        return edge(self.depth, softness)


def edge(depth: Values, softness: float = 0.5) -> Values:
    """A step from 0 to 1, blurred by about that many pixels."""
    return 0.5 + 0.5 * np.tanh(depth * (0.85 / softness))


def solid(
    places: Values, centre: Values, radii: Values, axes: Values, faces: int, random: Random
) -> Solid:
    """An ellipsoid for 0 `faces`. Otherwise a box, with its corners cut by further faces."""
    shape, ndim = places.shape[1:], len(places)
    reach = np.abs(axes * radii[:, None]).sum(0) + _MARGIN
    box = tuple(
        slice(min(n - 1, max(0, int(c - r))), min(n, max(1, int(c + r) + 1)))
        for n, c, r in zip(shape, centre, reach, strict=True)
    )
    # Where the coordinates are bent, the centre moves with them, so the shape stays in its box.
    nearest = np.clip(centre, 0, np.subtract(shape, 1)).astype(int)
    middle = (centre + places[(slice(None), *nearest)] - nearest).astype(np.float32)
    part = places[(slice(None), *box)]
    own = axes @ (part.reshape(ndim, -1) - middle[:, None])
    lengths = radii[:, None].astype(np.float32)
    offsets = own / lengths
    if faces:
        depth = (lengths - np.abs(own)).min(0)
        for normal in random.standard_normal((faces - 1, ndim), np.float32):
            distance = random.uniform(0.2, 0.9) * float(np.linalg.norm(normal * radii))
            depth = np.minimum(depth, (distance - normal @ own) / np.linalg.norm(normal))
    else:
        # The distance to the surface, to first order.
        norm = np.sqrt(np.square(offsets).sum(0)) + 1e-9
        depth = (
            (1 - norm)
            * norm
            / (np.sqrt(np.square(offsets / lengths).sum(0)) + 1e-9 / lengths.min())
        )
    return Solid(box, depth.reshape(part.shape[1:]), offsets.reshape(part.shape))
