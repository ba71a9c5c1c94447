"""What is assumed of the unknown. Whatever is left out is estimated."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from models.specs.arrays import NumberOrArray
from models.specs.base import Integer, Number, Positive, Spec

Transform = Literal["identity", "gradient", "laplacian", "wavelet"]
Exponent = Annotated[Number, Field(ge=1, le=2)]
GivenBounds = Annotated[list[Number | None], Field(min_length=2, max_length=2)]


class Bounds(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    @classmethod
    def of(cls, given: GivenBounds | None, *, nonnegative: bool = False) -> Self:
        low, high = given or (None, None)
        low = max(-math.inf if low is None else low, 0.0 if nonnegative else -math.inf)
        return cls(low, math.inf if high is None else high)

    @property
    def are_set(self) -> bool:
        return self != Bounds()


class _Prior(Spec):
    """p(f) ∝ exp(−γ ‖D f‖_β^β), within the bounds."""

    bounds: GivenBounds | None = Field(None, description="[low, high]. Either may be null.")

    @property
    def limits(self) -> Bounds:
        return Bounds.of(self.bounds, nonnegative=bool(getattr(self, "nonnegative", False)))

    def nonnegative_unless_said(self) -> Self:
        said = self.model_dump(exclude_unset=True).get("nonnegative") is not None
        return self if said else self.model_copy(update={"bounds": [0.0, None]})

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        low, high = self.limits
        if low >= high:
            raise ValueError(f"the bounds leave no value, as {low:g} is not below {high:g}")
        return self


class GaussianPrior(_Prior):
    """Each sample of the scene is normal, and independent of the others."""

    kind: Literal["gaussian"]
    mean: NumberOrArray | None = Field(
        None, description="One value, or one per sample of the result."
    )
    std: Positive | None = Field(None, description="How far the scene lies from `mean`.")


class _WeightedPrior(_Prior):
    gamma: Positive | None = Field(
        None, description="More gives a smoother result. Default: estimated."
    )
    nonnegative: StrictBool = Field(False, description="Whether the scene cannot be below zero.")


class TikhonovPrior(_WeightedPrior):
    """For smooth scenes."""

    kind: Literal["tikhonov"]
    order: Integer = Field(1, ge=1, le=2, description="1: the gradient. 2: the Laplacian.")


class TvPrior(_WeightedPrior):
    """Total variation, for patches with sharp edges."""

    kind: Literal["tv"]


class LpPrior(_WeightedPrior):
    """A power of the scene's coefficients is penalised."""

    kind: Literal["lp"]
    transform: Literal["identity", "gradient", "wavelet"] = Field(
        "gradient", description="What gives the coefficients."
    )
    beta: Exponent | None = Field(
        None, description="From 1, for few large coefficients, to 2, for many small ones."
    )


class _AdaptivePrior(_Prior):
    """It has no weight to choose."""

    nonnegative: StrictBool | None = Field(
        None, description="Default: where the operator and the data are both non-negative."
    )

    @property
    def finds_sign(self) -> bool:
        return self.nonnegative is None and self.bounds is None


class LearnedPrior(_AdaptivePrior):
    """The network that ships with bpinn."""

    kind: Literal["learned"]


class SmoothPrior(_AdaptivePrior):
    """Gaussian processes, averaged by their evidence. For small problems."""

    kind: Literal["smooth"]


class AutoPrior(_AdaptivePrior):
    """The best of `learned`, `smooth` and `tv` for each slice."""

    kind: Literal["auto"]


Prior = Annotated[GaussianPrior | TikhonovPrior | TvPrior | LpPrior, Field(discriminator="kind")]
"""A penalty, which a training can use too."""
AdaptivePrior = LearnedPrior | SmoothPrior | AutoPrior
InversionPrior = Annotated[
    AdaptivePrior | GaussianPrior | TikhonovPrior | TvPrior | LpPrior, Field(discriminator="kind")
]
DefaultPrior = Literal["auto", "tv"]
MOST_SMOOTH_UNKNOWNS = 2500
"""Dense algebra takes about a minute there."""


def penalty_form(prior: Prior) -> tuple[Transform, float]:
    """D and β."""
    match prior:
        case GaussianPrior():
            return "identity", 2.0
        case TikhonovPrior():
            return "gradient" if prior.order == 1 else "laplacian", 2.0
        case LpPrior():
            # An orthonormal transform leaves a sum of squares as it is.
            plain = prior.beta == 2 and prior.transform == "wavelet"
            return "identity" if plain else prior.transform, prior.beta or 1.0
    return "gradient", 1.0
