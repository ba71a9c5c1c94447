"""Filtered back-projection, for parallel and fan beams."""

import math

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Values
from models.operators.circulant import fast_size
from models.operators.domain import Placement
from models.physics.rotation_axis import filled
from models.physics.tomography.instrument import TomographyInstrument

_MAX_GAP_RATIO = 4  # A gap of more usual steps than this is a missing wedge.
_AIR_SHARE = 0.01  # Of the peak of the mean view. Noise averages to less.


def filtered_backprojection(
    scan: TomographyInstrument, sinogram: Values, placement: Placement
) -> Tensor:
    """`sinogram` is NaN where nothing was measured."""
    rows = np.isfinite(sinogram).any(axis=1)
    angles, cells = scan.angles[rows], sinogram.shape[1]
    data = placement.tensor(np.array([filled(row) for row in sinogram[rows]]))
    # A fan's detector is moved to the axis, where its cells are narrower.
    spacing = scan.detector_spacing * (scan.fan[0] / scan.fan[1] if scan.fan else 1.0)
    axis = scan.axis_cell(cells)
    if scan.fan:
        positions = placement.tensor((np.arange(cells) - axis) * spacing)
        data = data / (1 + (positions / scan.fan[0]).square()).sqrt()
    border = cells // 2
    if (weights := offset_weights(sinogram[rows], angles, axis)) is not None:
        data, border = data * placement.tensor(weights), cells
    beyond = cells // 2 if scan.level_std else 0
    filtered = ramp_filtered(_continued(data, beyond), scan.pixel_size / spacing, border)
    border += beyond

    size = scan.result_shape(sinogram.shape)[0]
    x = placement.tensor((np.arange(size) - (size - 1) / 2) * scan.pixel_size)
    y = -x[:, None]
    picture = x.new_zeros(size, size)
    for angle, weight, row in zip(angles, view_weights(angles), filtered, strict=True):
        cos, sin = math.cos(angle), math.sin(angle)
        zoom = scan.fan[0] / (scan.fan[0] - x * sin + y * cos) if scan.fan else x.new_ones(())
        place = ((x * cos + y * sin) * (zoom / spacing) + (axis + border)).clamp(0, len(row) - 2)
        lower = place.long()
        value = torch.lerp(row[lower], row[lower + 1], place - lower)
        picture.addcmul_(value, zoom.square(), value=weight / spacing)
    return picture


def _continued(data: Tensor, cells: int) -> Tensor:
    """Rows that fall to zero over that many further cells. A sudden end gives a bright rim."""
    fall = data.new_tensor(np.linspace(0, math.pi / 2, cells + 2)[1:-1]).cos().square()
    return torch.cat([data[:, :1] * fall.flip(0), data, data[:, -1:] * fall], dim=1)


def offset_weights(sinogram: Values, angles: Values, axis: float) -> Values | None:
    """For a full turn about an axis near the detector's edge (Wang 2002).

    Rays near the axis are measured twice, and the others once, so those count double. None for
    any other scan, and where the rays that are measured once miss the object.
    """
    turn = np.sort(angles % (2 * np.pi))
    gaps, offsets = np.diff(turn, append=turn[0] + 2 * np.pi), np.arange(sinogram.shape[1]) - axis
    short, long = sorted((-offsets[0], offsets[-1]))
    if gaps.max() > min(np.pi / 2, _MAX_GAP_RATIO * gaps.mean()) or not 0 < short < long - 2:
        return None
    profile = np.abs(np.nan_to_num(sinogram).mean(axis=0))
    if profile[np.abs(offsets) > short].max() <= _AIR_SHARE * profile.max():
        return None
    outward = offsets * np.sign(offsets[-1] + offsets[0])
    return np.asarray(1 + np.sin(np.pi / 2 * (outward / short).clip(-1, 1)))


def ramp_filtered(data: Tensor, cells_per_pixel: float, border: int) -> Tensor:
    """The filtered rows, which reach a border's width beyond the detector."""
    cells = data.shape[1]
    length = fast_size(max(3 * cells, 2 * (cells + border)))
    # Sampled in space rather than in frequency, the ramp has the right mean.
    lags = np.fft.fftfreq(length) * length
    odd = np.rint(lags) % 2 == 1
    kernel = np.where(odd, -1 / (np.pi * np.where(odd, lags, 1)) ** 2, 0.0)
    kernel[0] = 0.25
    # Averaging over a pixel keeps detail that the pixels cannot hold from aliasing.
    ramp = np.fft.rfft(kernel).real * np.sinc(np.fft.rfftfreq(length) * max(1.0, cells_per_pixel))
    spectrum = torch.fft.rfft(torch.nn.functional.pad(data, (border, 0)), length)
    rows: Tensor = torch.fft.irfft(spectrum * data.new_tensor(ramp), length)
    return rows[:, : cells + 2 * border + 1]


def view_weights(angles: Values) -> Values:
    """The range of directions that each view stands for. A missing wedge counts for none."""
    directions = angles % np.pi
    order = np.argsort(directions)
    gaps = np.diff(directions[order], append=directions[order[0]] + np.pi)
    usual = np.median(gaps[gaps > 1e-3 * np.pi / len(angles)])
    gaps = np.where(gaps > _MAX_GAP_RATIO * max(usual, np.ptp(angles) / len(angles)), usual, gaps)
    weights = np.empty_like(gaps)
    weights[order] = (gaps + np.roll(gaps, 1)) / 2
    return weights
