"""Each form of a region, as weights on a window of the result."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage

from models.common.errors import InputError, Notice
from models.common.layout import Layout
from models.common.shapes import Values, Window, shape_text
from models.specs.arrays import Array, Arrays, FileArray, require_finite, require_real
from models.specs.masks import Mask, ellipse_mask, points_mask, polygon_mask
from models.specs.regions import MOST_REGIONS, Area, Box, Rings
from models.specs.rois import Roi


@dataclass(frozen=True, eq=False)
class Weights:
    """They are zero outside `window`. `values` is a view, so even thousands take little memory."""

    window: Window
    values: Values
    label: int | None = None
    """If set, the weight is 1 where `values` has it, and 0 elsewhere."""

    def cut(self, window: Window) -> "Weights":
        shared = tuple(
            slice(start := max(a.start, b.start), max(start, min(a.stop, b.stop)))
            for a, b in zip(self.window, window, strict=True)
        )
        inner = (
            slice(part.start - own.start, part.stop - own.start)
            for part, own in zip(shared, self.window, strict=True)
        )
        return replace(self, window=shared, values=self.values[tuple(inner)])

    def numbers(self) -> Values:
        """They broadcast to the window, so a box has just one."""
        distinct = self.values[tuple(slice(None if step else 1) for step in self.values.strides)]
        return np.asarray(distinct if self.label is None else distinct == self.label)

    def times(self, positions: Values, axis: int) -> "Weights":
        """Each weight times its position along that axis of the result."""
        others = [other for other in range(len(self.window)) if other != axis]
        moments = self.numbers() * np.expand_dims(positions[self.window[axis]], others)
        return Weights(self.window, np.broadcast_to(moments, self.values.shape))

    @cached_property
    def totals(self) -> tuple[float, float]:
        """Of the positive weights, and of the negative ones."""
        numbers = self.numbers()
        repeats = self.values.size / max(1, numbers.size)
        positive = float(numbers.sum(where=numbers > 0, dtype=float))
        return positive * repeats, float(numbers.sum(where=numbers < 0, dtype=float)) * repeats

    @property
    def is_empty(self) -> bool:
        return not any(self.totals)


class AreaReader:
    """For one result. `axes` names its axes, if the measurement did."""

    def __init__(self, layout: Layout, axes: str, arrays: Arrays) -> None:
        self._layout, self._axes, self._arrays = layout, axes, arrays
        self._whole = tuple(slice(0, size) for size in layout.shape)
        self._cut: list[str] = []

    @property
    def notices(self) -> list[Notice]:
        if not self._cut:
            return []
        others = f" and {len(self._cut) - 1} more" if len(self._cut) > 1 else ""
        message = (
            f"{self._cut[0]}{others} reached beyond the result of "
            f"{shape_text(self._layout.shape)}. Only what lies within it was measured."
        )
        return [Notice("region_cut_off", message)]

    def read(self, area: Area, field: str) -> list[tuple[str, Weights]]:
        """Each with its label, its ROI's name or its radii. Other forms give one, unnamed."""
        found = self._read(area, field)
        if area.within is not None:
            window = self._window(area.within, f"{field}.within")
            found = [(key, weights.cut(window)) for key, weights in found]
            found = [one for one in found if not one[1].is_empty] or found
        for key, weights in found:
            if weights.is_empty:
                raise InputError(
                    "empty_region",
                    f"{field}: {repr(key) if key else 'it'} holds no sample of the result, which "
                    f"is {shape_text(self._layout.shape)}.",
                )
        return found

    def _read(self, area: Area, field: str) -> list[tuple[str, Weights]]:
        if area.labels is not None:
            return self._labels(area.labels, f"{field}.labels")
        if area.roi is not None:
            return self._rois(area.roi, f"{field}.roi")
        if area.rings is not None:
            return self._rings(area.rings, f"{field}.rings")
        if area.weights is not None:
            values = self._like_result(area.weights, f"{field}.weights")
            return [("", Weights(self._whole, np.broadcast_to(values, self._layout.shape)))]
        if area.outline is not None:
            field += ".outline"
            mask = polygon_mask([np.array(area.outline)], self._picture(field))
            return [("", self._masked(mask, self._whole, field))]
        if area.ellipse is not None:
            return [("", self._ellipse(area.ellipse, f"{field}.ellipse"))]
        window = self._window(area.box or [], f"{field}.box")
        return [("", Weights(self._whole, np.broadcast_to(True, self._layout.shape)).cut(window))]

    def _window(self, box: Box, field: str) -> Window:
        shape = self._layout.shape
        if len(box) != len(shape):
            raise InputError(
                "shape_mismatch",
                f"{field}: it has {len(box)} ranges, and the result is {shape_text(shape)}. Give "
                "[start, stop] for each axis, with [null, null] for all of one.",
            )
        if any(abs(end or 0) > size for ends, size in zip(box, shape, strict=True) for end in ends):
            self._cut.append(field)
        return tuple(slice(*slice(*e).indices(n)[:2]) for e, n in zip(box, shape, strict=True))

    def _picture(self, field: str) -> tuple[int, ...]:
        if len(self._layout.core) < 2:
            raise InputError(
                "shape_mismatch", f"{field}: the result is a signal, not a picture. Give a box."
            )
        return self._layout.slice_shape[-2:]

    def _ellipse(self, box: Box, field: str) -> Weights:
        picture, window = self._picture(field), self._window(box, field)
        # Past the picture's edge the ellipse is cut off, not squeezed.
        ends = [
            (window[axis].start, max(window[axis].stop, box[axis][1] or 0))
            for axis in self._layout.core[-2:]
        ]
        mask = ellipse_mask(np.transpose(ends), picture)._replace(is_cut=False)
        return self._masked(mask, window, field)

    def _masked(self, mask: Mask, window: Window, field: str) -> Weights:
        if mask.is_cut:
            self._cut.append(field)
        spans = dict(zip(self._layout.core[-2:], (mask.rows, mask.columns), strict=True))
        own = tuple(spans.get(axis, span) for axis, span in enumerate(self._whole))
        values = np.expand_dims(mask.inside, [a for a in range(len(own)) if a not in spans])
        return Weights(own, np.broadcast_to(values, [s.stop - s.start for s in own])).cut(window)

    def _like_result(self, array: Array, field: str) -> Values:
        """With an axis for each of the result's, which it broadcasts to."""
        layout, shape = self._layout, self._layout.shape
        values = self._arrays.open(array, field, len(layout.core))[0]
        require_real(values, field)
        require_finite(values, field)
        for axes in (range(len(shape)), layout.core, layout.core[-2:]):
            wanted = [size if axis in axes else 1 for axis, size in enumerate(shape)]
            if [n for n in values.shape if n > 1] == [n for n in wanted if n > 1]:
                return values.reshape(wanted)
        raise InputError(
            "shape_mismatch",
            f"{field}: it is {shape_text(values.shape)}, but the result is {shape_text(shape)}. "
            "Give one of the result's size, or of one slice's.",
        )

    def _labels(self, array: Array, field: str) -> list[tuple[str, Weights]]:
        values = self._like_result(array, field)
        labels = np.unique(values)
        if (labels != labels.astype(float).round()).any():
            raise InputError(
                "invalid_labels", f"{field}: they are not all whole numbers. Are they weights?"
            )
        if not 0 < np.count_nonzero(labels) <= MOST_REGIONS:
            raise InputError(
                "invalid_labels",
                f"{field}: it has {np.count_nonzero(labels):,} labels other than 0. Give from 1 "
                f"to {MOST_REGIONS:,}.",
            )
        whole = np.broadcast_to(values, self._layout.shape)
        boxes = ndimage.find_objects(np.searchsorted(labels, values) + 1)
        found = []
        for label, box in zip(map(int, labels), boxes, strict=True):
            sides = zip(box, self._whole, values.shape, strict=True)
            window = tuple(span if size > 1 else whole for span, whole, size in sides)
            found += [(str(label), Weights(window, whole[window], label))] if label else []
        return found

    def _rings(self, rings: Rings, field: str) -> list[tuple[str, Weights]]:
        shape, core, edges = self._layout.shape, self._layout.core, rings.edges
        if not min(2, len(core)) <= len(rings.center) <= len(core):
            raise InputError(
                "shape_mismatch",
                f"{field}.center: it has {len(rings.center)} coordinates, and a slice of the "
                f"result is {shape_text(self._layout.slice_shape)}. Give one for each axis.",
            )
        center = dict(zip(core[-len(rings.center) :], rings.center, strict=True))
        if any(min(at + 1, shape[axis] - at) < edges[-1] for axis, at in center.items()):
            self._cut.append(field)

        def around(radius: float) -> Window:
            spans = list(self._whole)
            for axis, at in center.items():
                ends = np.clip([math.ceil(at - radius), math.ceil(at + radius)], 0, shape[axis])
                spans[axis] = slice(*ends.tolist())
            return tuple(spans)

        window = around(edges[-1])
        places = np.ogrid[window]
        radii = np.sqrt(sum((places[axis] - at) ** 2 for axis, at in center.items()))
        numbers = np.searchsorted(edges, radii, "right").astype(np.int16)
        labels = np.broadcast_to(numbers, [span.stop - span.start for span in window])
        return [
            (f"radius {inner:g} to {outer:g}", Weights(window, labels, label).cut(around(outer)))
            for label, (inner, outer) in enumerate(pairwise(edges), 1)
        ]

    def _rois(self, file: FileArray, field: str) -> list[tuple[str, Weights]]:
        picture, found = self._picture(field), []
        for roi in self._arrays.rois(file, field):
            if roi.form == "polygon":
                mask = polygon_mask(roi.rings, picture)
            else:
                mask = (ellipse_mask if roi.form == "ellipse" else points_mask)(
                    roi.rings[0], picture
                )
            window = self._planes_of(roi, field)
            found.append((roi.name, self._masked(mask, window, f"{field} {roi.name!r}")))
        return found

    def _planes_of(self, roi: Roi, field: str) -> Window:
        """All of them, unless it was drawn on one plane of a stack."""
        shape, names = self._layout.shape, self._axes.ljust(len(self._layout.shape), "?")
        stack = [
            axis
            for axis, size in enumerate(shape)
            if size > 1 and axis not in self._layout.core[-2:] and names[axis] != "S"
        ]
        places = {a: roi.position[names[a]] for a in stack if names[a] in roi.position}
        unnamed = [axis for axis in stack if names[axis] not in "CZT"]
        named = [names[axis] for axis in stack]
        spare = [place for name, place in roi.position.items() if name not in named]
        sizes = [shape[axis] for axis in stack]
        if roi.plane is not None and not roi.position and stack:
            # One past the end selects nothing, which is refused by name.
            fits = roi.plane < math.prod(sizes)
            indices = np.unravel_index(roi.plane, sizes) if fits else sizes
            places = dict(zip(stack, map(int, indices), strict=True))
        elif spare and len(unnamed) == 1 and np.count_nonzero(spare) <= 1:
            places[unnamed[0]] = max(spare)
        elif stack and (any(spare) or (spare and unnamed)):
            raise InputError(
                "ambiguous_axes",
                f"{field}: {roi.name!r} lies on a channel, slice or frame, and the result of "
                f"{shape_text(shape)} has no axis of that name. Invert with the measurement's "
                '"axes" named, or remove the ROIs\' positions in ImageJ.',
            )
        return tuple(
            slice(places[axis], places[axis] + 1) if axis in places else whole
            for axis, whole in enumerate(self._whole)
        )
