"""Find pictures that are in a dataset more than once, perhaps in another bit depth or unit."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from models.common.shapes import Shape, Values

_SKETCH = (128, 32)  # Random pixels to a sum, and sums. In so few dimensions a k-d tree is quick.
_ROUNDING = 0.02  # The RMS difference over the contrast. Rounding to 8 bits mostly gives less.


def originals(pictures: dict[str, Values]) -> dict[str, str]:
    """For each key, the first whose picture is the same but for a gain, an offset and rounding."""
    found = {key: key for key in pictures}
    by_shape: dict[Shape, dict[str, Values]] = defaultdict(dict)
    for key, picture in pictures.items():
        # Signals of one form and different heights are separate examples.
        if picture.ndim > 1 and (sketch := _sketch(picture)) is not None:
            by_shape[picture.shape][key] = sketch
    for sketches in by_shape.values():
        keys, tree = list(sketches), KDTree(list(sketches.values()))
        for key in (key for key in keys if found[key] == key):
            for place in tree.query_ball_point(sketches[key], _ROUNDING):
                if found[copy := keys[place]] == copy:
                    found[copy] = key
    return found


def _sketch(picture: Values) -> Values | None:
    """A random projection that keeps distances, at mean 0 and std 1. None for a flat picture."""
    places = np.random.default_rng(0).integers(picture.size, size=_SKETCH)
    sample = np.nan_to_num(picture.flat[places].real.astype(np.float64), posinf=0, neginf=0)
    sample -= sample.mean()
    return np.asarray(sample.sum(0) / norm) if (norm := np.linalg.norm(sample)) else None
