"""Parts of a result, and the number that is wanted of each, with its uncertainty."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from models.specs.arrays import Array, FileArray
from models.specs.base import Integer, Number, Spec

MOST_REGIONS = 10_000
_Coordinate = Annotated[Number, Field(ge=-1e9, le=1e9)]
_Index = Annotated[Integer, Field(ge=-(2**31), le=2**31)]
Box = Annotated[
    list[Annotated[list[_Index | None], Field(min_length=2, max_length=2)]], Field(max_length=9)
]
_Outline = Annotated[
    list[Annotated[list[_Coordinate], Field(min_length=2, max_length=2)]],
    Field(min_length=3, max_length=100_000, fail_fast=True),
]
FORMS = ("box", "ellipse", "outline", "weights", "labels", "roi", "rings")
Statistic = Literal["mean", "sum", "centroid", "fwhm"]


class Rings(Spec):
    """Rings about a point. Each is a region, so together they make a radial profile."""

    center: list[_Coordinate] = Field(
        min_length=1,
        max_length=3,
        description="[y, x], or [z, y, x] for shells. The first sample lies at 0.",
    )
    edges: list[Annotated[Number, Field(ge=0, le=1e9)]] = Field(
        min_length=2,
        max_length=MOST_REGIONS + 1,
        fail_fast=True,
        description="Rising radii, in samples. A ring holds its inner edge, and not its outer.",
    )

    @field_validator("edges")
    @classmethod
    def _rise(cls, edges: list[float]) -> list[float]:
        if any(outer <= inner for inner, outer in pairwise(edges)):
            raise ValueError("each should be greater than the one before")
        return edges


class Area(Spec):
    """Samples of a result. Give one of box, ellipse, outline, weights, labels, roi and rings."""

    name: str = Field("", max_length=200, description="Default: its place in the list.")
    box: Box | None = Field(
        None, description="[start, stop] for each axis of the result, as in a Python slice."
    )
    ellipse: Box | None = Field(
        None, description="Like box, with its corners rounded off to an ellipse in each picture."
    )
    outline: _Outline | None = Field(
        None, description="A polygon's corners as [y, x]. The first pixel spans 0 to 1."
    )
    weights: Array | None = Field(
        None, description="One for each sample of the result, or of one of its slices."
    )
    labels: Array | None = Field(
        None, description="Whole numbers, shaped like weights. Each but 0 is a region."
    )
    roi: FileArray | None = Field(None, description="An ImageJ ROI or ROI set. Each is a region.")
    rings: Rings | None = Field(None, description="Rings about a point. Each is a region.")
    within: Box | None = Field(None, description="A box that it is cut to, such as one slice.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in FORMS) != 1:
            raise ValueError(f"give exactly one of {', '.join(FORMS)}")
        return self


class NetArea(Area):
    """An area, less its background if it has one."""

    minus: Area | None = Field(
        None,
        description="A background, whose own mean or sum is subtracted. For a centroid, its mean "
        "is taken off each sample.",
    )


class Region(NetArea):
    """A number to read from a result, in one of the forms of an area."""

    statistic: Statistic = Field(
        "mean",
        description="Of the samples in it. A centroid is their weighted mean position, and fwhm "
        "the width of their profile at half its height. Both are in samples from 0, or in the "
        "result's `axis` where it has one.",
    )
    along: Annotated[Integer, Field(ge=-9, le=8)] | None = Field(
        None, description="The axis of a centroid or a width, from 0. Default: the last."
    )
    over: NetArea | None = Field(
        None, description="Another area, with the same statistic. The answer is their ratio."
    )
    per_slice: StrictBool = Field(
        False, description="One row for each slice of a stack, in place of one for them all."
    )

    @model_validator(mode="after")
    def _needs_its_axis(self) -> Self:
        if self.along is not None and self.statistic in ("mean", "sum"):
            raise ValueError('along goes with the statistic "centroid" or "fwhm"')
        return self


RegionList = Annotated[list[Region], Field(max_length=MOST_REGIONS, fail_fast=True)]


class Regions(Spec):
    """Numbers to read from a finished inversion."""

    regions: RegionList = Field(min_length=1, description="The job lists them in this order.")
    level: Number | None = Field(
        None, gt=0, lt=1, description="The coverage of lower and upper. Default: the inversion's."
    )
