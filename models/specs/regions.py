"""Parts of a result whose mean or sum is wanted, with its uncertainty."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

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
FORMS = ("box", "ellipse", "outline", "weights", "labels", "roi")


class Area(Spec):
    """Samples of a result. Give one of box, ellipse, outline, weights, labels and roi."""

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
    within: Box | None = Field(None, description="A box that it is cut to, such as one slice.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in FORMS) != 1:
            raise ValueError(f"give exactly one of {', '.join(FORMS)}")
        return self


class Region(Area):
    """A number to read from a result. Give one of box, ellipse, outline, weights, labels, roi."""

    statistic: Literal["mean", "sum"] = Field("mean", description="Of the samples in it.")
    minus: Area | None = Field(
        None, description="A background, whose own mean or sum is subtracted."
    )
    per_slice: StrictBool = Field(
        False, description="One row for each slice of a stack, in place of one for them all."
    )


RegionList = Annotated[list[Region], Field(max_length=MOST_REGIONS, fail_fast=True)]


class Regions(Spec):
    """Numbers to read from a finished inversion."""

    regions: RegionList = Field(min_length=1, description="The job lists them in this order.")
    level: Number | None = Field(
        None, gt=0, lt=1, description="The coverage of lower and upper. Default: the inversion's."
    )
