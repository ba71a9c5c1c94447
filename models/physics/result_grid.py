"""Where a result's pixels lie, with respect to the samples of its measurement."""

from dataclasses import dataclass, replace

from models.common.grid import Axis, Grid
from models.common.layout import Layout
from models.common.outcome import Along, ResultSpacing
from models.common.shapes import Margins, Shape, Window


@dataclass(frozen=True, eq=False)
class ResultGrid:
    aligned: bool = True
    """Whether each sample shows the scene around its own place, as in a picture."""
    stride: int = 1
    """Pixels for each sample along an axis, if they are aligned."""
    keeps_positions: bool = False
    """Whether the axes have the samples' positions although they are not aligned."""
    spacing: ResultSpacing | None = None
    axis: Axis | None = None
    """What the elements of a 1-D result stand for."""

    def layout_of(self, stack: Layout, slice_shape: Shape) -> Layout:
        """For the results of a stack of measurements, or the reverse."""
        return stack.resized(slice_shape, in_place=self.aligned)

    def axis_names(self, of_data: str | None) -> str:
        return (of_data or "") if self.aligned else ""

    def on_result(self, on_data: Window) -> Window:
        return tuple(slice(w.start * self.stride, w.stop * self.stride, w.step) for w in on_data)

    def carried(self, grid: Grid, *, to_data: bool) -> Grid:
        """A truth's grid as its measurement has it, or the reverse."""
        return grid.scaled(self.stride ** (1 if to_data else -1)) if self.aligned else Grid()

    def along_data(self, ndim: int) -> tuple[Along | None, ...]:
        """Where a result's axes lie on those of a measured slice."""
        if not (self.aligned or self.keeps_positions):
            return (None,) * ndim
        return tuple(Along(axis, 1 / self.stride) for axis in range(ndim))

    def along_truth(self, margins: Margins, data_ndim: int) -> tuple[Along | None, ...]:
        """Where a simulated measurement's axes lie on those of its truth."""
        if not (self.aligned or self.keeps_positions):
            return (None,) * data_ndim
        return tuple(Along(axis, self.stride, pair[0]) for axis, pair in enumerate(margins))

    def then(self, later: "ResultGrid") -> "ResultGrid":
        """That of two instruments in a row. The first that is not aligned sets the pixel."""
        spacing = self.spacing
        if self.aligned and later.spacing:
            spacing = replace(later.spacing, pixel=later.spacing.pixel / self.stride)
        aligned, stride = self.aligned and later.aligned, self.stride * later.stride
        return ResultGrid(aligned, stride, spacing=spacing, axis=self.axis)
