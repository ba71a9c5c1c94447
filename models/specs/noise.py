"""What is known of the noise. Whatever is left out is estimated."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from models.specs.arrays import Arrays, NumberOrArray, Values, require_real
from models.specs.base import InputError, Number, Positive, Spec, shape_text
from models.specs.layout import Layout


class GaussianNoise(Spec):
    kind: Literal["gaussian"]
    std: NumberOrArray | None = Field(None, description="One value, or one per sample.")

    def stds(
        self, arrays: Arrays, layout: Layout, field: str = "noise.std", *, allow_zero: bool = False
    ) -> Values | None:
        """The std of each sample, in the measurement's shape. Infinite means not measured."""
        if self.std is None:
            return None
        if isinstance(self.std, float | int):
            values = np.array(float(self.std))
        else:
            values = arrays.open(self.std, field, len(layout.core))[0]
            require_real(values, field)
        require_usable_std(values, field, allow_zero=allow_zero)
        spread = layout.spread(values)
        if spread is None:
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(values.shape)}, but the measurement is "
                f"{shape_text(layout.shape)}. Give one number, one per slice, or one per sample.",
            )
        return spread


class PoissonNoise(Spec):
    """g = gain · Poisson(H f / gain) + offset + N(0, read_std²)."""

    kind: Literal["poisson"]
    gain: Positive | None = Field(None, description="Units of the measurement per count.")
    offset: Number | None = Field(None, description="The reading with no signal.")
    read_std: Annotated[Number, Field(ge=0)] | None = None


Noise = Annotated[GaussianNoise | PoissonNoise, Field(discriminator="kind")]


def require_usable_std(
    values: Values, field: str = "noise.std", *, allow_zero: bool = False
) -> None:
    if np.any(values < 0 if allow_zero else values <= 0):
        raise InputError(
            "invalid_noise",
            f"{field}: it must be above zero, and holds {np.nanmin(values):g}. "
            "Give a positive level, or leave it out.",
        )
