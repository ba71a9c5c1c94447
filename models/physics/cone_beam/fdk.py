"""Filtered back-projection for a cone beam (Feldkamp, Davis and Kress 1984)."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage
from scipy.sparse import csr_array
from torch import Tensor

from models.common.shapes import Values
from models.operators.domain import Placement
from models.operators.sparse import csr_tensor
from models.physics.cone_beam.instrument import ConeBeamInstrument
from models.physics.cone_beam.slabs import Slabs, ViewMatrices, backproject
from models.physics.tomography.backprojection import offset_weights, ramp_filtered, view_weights

_MAX_GAP_RATIO = 4  # A gap of more usual steps than this ends the scanned arc.
_TAPER = math.radians(20)  # Over which the ends of a short scan fade in.


def fdk(scan: ConeBeamInstrument, frames: Values, placement: Placement) -> Tensor:
    """The result alone, without margins. `frames` is (view, row, cell), with NaN for gaps."""
    views = np.flatnonzero(np.isfinite(frames).any(axis=(1, 2)))
    scan = replace(scan, angles=scan.angles[views], beyond=(0, 0, 0))
    (to_axis, to_detector), (rows, cells) = scan.distances, frames.shape[1:]
    axis, size = scan.axis_cell(cells), scan.size or cells
    positions = (np.arange(cells) - axis) * scan.detector_spacing
    heights = scan.heights(rows)
    cosines = to_detector / np.hypot(heights[:, None], np.hypot(to_detector, positions))
    weights = _ray_weights(scan.angles, np.arctan(positions / to_detector))
    # The filtered rows reach beyond the detector, as far as the volume's shadow may.
    border, spacing = cells // 4, scan.detector_spacing * to_axis / to_detector
    central = frames[views, np.argmin(np.abs(heights))]
    if (once := offset_weights(central, scan.angles, axis)) is not None:
        weights, border = weights * once, cells
    upright = (_filled(frames[view]) for view in views)
    if scan.tilt_deg:
        places = scan.turned_pixels(rows, cells, back=True)
        upright = (ndimage.map_coordinates(one, places, mode="nearest") for one in upright)
    weighted = (one * cosines * own for one, own in zip(upright, weights, strict=True))
    filtered = torch.stack(
        [
            ramp_filtered(placement.tensor(one), scan.pixel_size / spacing, border)
            for one in weighted
        ]
    )
    slabs, width = Slabs(scan, (rows, size, size), rows), filtered.shape[-1]

    def smearing(view: int) -> csr_array:
        """(cell and slab, pixel): each column of voxels lies between two cells."""
        angle = scan.angles[view]
        depth = slabs.depth(angle)
        zoom, across = to_axis / depth, slabs.x * math.cos(angle) + slabs.y * math.sin(angle)
        share, cell = np.modf((across * zoom / spacing + (axis + border)).clip(0, width - 2))
        first = cell.astype(np.int32) * slabs.count + slabs.index(depth)
        pairs = np.column_stack([first, first + slabs.count])
        values = np.column_stack([1 - share, share]) * (zoom**2 / spacing)[:, None]
        starts = np.arange(0, values.size + 1, 2)
        by_pixel = csr_array(
            (values.ravel(), pairs.ravel(), starts), (size**2, width * slabs.count)
        )
        return by_pixel.T  # type: ignore[return-value]

    along = csr_tensor(slabs.slices_from_rows(), placement.dtype, placement.device)
    matrices = ViewMatrices(smearing, placement, keep=False)
    return backproject(filtered[None], matrices, along, (rows, size, size))[0]


def _filled(frame: Values) -> Values:
    """Each gap takes the value of the nearest measured pixel."""
    if not (gaps := ~np.isfinite(frame)).any():
        return frame
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return np.asarray(frame[tuple(nearest)])


def _ray_weights(angles: Values, fan_angles: Values) -> Values:
    """(view, cell): the range of directions that each ray stands for.

    A short scan measures some rays twice and some once. The two share smoothly (Noo et al. 2002).
    """
    turn = np.sort(angles % (2 * np.pi))
    gaps = np.diff(turn, append=turn[0] + 2 * np.pi)
    usual = np.median(gaps[gaps > 1e-3 * np.pi / len(angles)])
    if gaps.max() <= _MAX_GAP_RATIO * usual:
        return np.repeat(view_weights(angles)[:, None], len(fan_angles), axis=1)
    start, arc = turn[(np.argmax(gaps) + 1) % len(turn)] - usual / 2, 2 * np.pi - gaps.max() + usual

    def window(at: Values) -> Values:
        along = (at - start) % (2 * np.pi)
        inside = np.minimum(along, arc - along) / min(_TAPER, arc / 2)
        return np.asarray(np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2)

    own, opposite = window(angles[:, None]), window(angles[:, None] + np.pi - 2 * fan_angles)
    # Halved angles, because here a view and its opposite are not the same.
    steps = 2 * view_weights(angles % (2 * np.pi) / 2)
    return np.asarray(steps[:, None] * own / (own + opposite))
