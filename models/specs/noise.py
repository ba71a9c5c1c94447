"""What is known of the noise. Whatever is left out is estimated."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from models.common.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Values, shape_text
from models.specs.arrays import Array, Arrays, NumberOrArray, require_real
from models.specs.base import Number, Positive, Spec

_MOST_LAGS = 1 << 16
_ROUNDING = 0.02  # Of the middle value. An autocorrelation that was measured is no more exact.

Baseline = Literal["none", "constant", "smooth"]


class _Noise(Spec):
    outliers: StrictBool | None = Field(
        None, description="Whether to find bad samples and leave them out. Default: under auto."
    )
    saturation: Number | None = Field(
        None, description='Samples at or above it say only "at least this". auto finds it.'
    )


class AutoNoise(_Noise):
    """Its level, its growth with the signal and its correlation are found from the data."""

    kind: Literal["auto"]


class GaussianNoise(_Noise):
    """Normal noise that does not grow with the signal."""

    kind: Literal["gaussian"]
    std: NumberOrArray | None = Field(None, description="One value, or one per sample.")
    correlation: Array | None = Field(None, description="The autocorrelation, centred.")

    def autocorrelation(self, arrays: Arrays, ndim: int, field: str) -> Values | None:
        """With odd sides and 1 in the middle. An even side has its centre at n // 2."""
        if self.correlation is None:
            return None
        values = arrays.finite(self.correlation, field, ndim)
        if values.ndim > ndim or values.size > _MOST_LAGS:
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(values.shape)}. Give at most {_MOST_LAGS} lags, along "
                f"the {ndim} axes of a slice.",
            )
        values = values.reshape((1,) * (ndim - values.ndim) + values.shape)
        values = values[tuple(slice(1 - n % 2, None) for n in values.shape)]
        middle = values.flat[values.size // 2]
        if (
            not middle > 0
            or np.abs(values).max() > middle
            or np.abs(values - np.flip(values)).max() > _ROUNDING * middle
        ):
            raise InputError(
                "invalid_noise",
                f"{field}: an autocorrelation is symmetric about its middle, and largest there. "
                "Give the negative lags too, as in [0.5, 1, 0.5].",
            )
        return np.asarray((values + np.flip(values)) / (2 * middle))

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
        stds = layout.broadcast(values)
        if stds is None:
            raise InputError(
                "shape_mismatch",
                f"{field}: it is {shape_text(values.shape)}, but the measurement is "
                f"{shape_text(layout.shape)}. Give one number, one per slice, or one per sample.",
            )
        return stds


class PoissonNoise(_Noise):
    """g = gain · Poisson(H f / gain) + offset + N(0, read_std²)."""

    kind: Literal["poisson"]
    gain: Positive | None = Field(None, description="Units of the measurement per count.")
    offset: Number | None = Field(None, description="The reading with no signal.")
    read_std: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The detector's own noise, in the measurement's units."
    )


Noise = Annotated[AutoNoise | GaussianNoise | PoissonNoise, Field(discriminator="kind")]


class Search(NamedTuple):
    """What to do about bad samples."""

    mode: Literal["off", "warn", "act", "expected"] = "act"
    """With the last, the user says that there are some, so less evidence is needed."""
    saturation: float | None = None
    cleans_scans: bool = True
    """Unless their operator says."""

    @classmethod
    def of(cls, noise: Noise | None) -> "Search":
        if noise is None:
            return cls()
        is_auto = isinstance(noise, AutoNoise)
        if noise.outliers is not None:
            return cls("expected" if noise.outliers else "off", noise.saturation, is_auto)
        return cls("act" if is_auto else "warn", noise.saturation, is_auto)


def refuse_in_made_up_noise(noise: Noise | None, job: str) -> None:
    """Noise that the service draws is independent."""
    if isinstance(noise, GaussianNoise) and noise.correlation is not None:
        raise InputError(
            "conflicting_fields", f"noise.correlation: {job} does not take it. Leave it out."
        )


def require_usable_std(
    values: Values, field: str = "noise.std", *, allow_zero: bool = False
) -> None:
    if np.any(values < 0 if allow_zero else values <= 0):
        raise InputError(
            "invalid_noise",
            f"{field}: it must be above zero, and holds {np.nanmin(values):g}. "
            "Give a positive level, or leave it out.",
        )
