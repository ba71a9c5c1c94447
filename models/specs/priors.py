"""What is assumed of the unknown. Whatever is left out is estimated."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from models.specs.arrays import NumberOrArray
from models.specs.base import Integer, Number, Positive, Spec

Transform = Literal["identity", "gradient", "laplacian", "wavelet"]
Exponent = Annotated[Number, Field(ge=1, le=2)]


class GaussianPrior(Spec):
    kind: Literal["gaussian"]
    mean: NumberOrArray | None = None
    std: Positive | None = None


class _PenaltyPrior(Spec):
    """p(f) ∝ exp(−γ ‖D f‖_β^β)."""

    gamma: Positive | None = None
    nonnegative: StrictBool = False


class TikhonovPrior(_PenaltyPrior):
    kind: Literal["tikhonov"]
    order: Integer = Field(1, ge=1, le=2, description="1: the gradient. 2: the Laplacian.")


class TvPrior(_PenaltyPrior):
    kind: Literal["tv"]


class LpPrior(_PenaltyPrior):
    kind: Literal["lp"]
    transform: Literal["identity", "gradient", "wavelet"] = "gradient"
    beta: Exponent | None = None


Prior = Annotated[GaussianPrior | TikhonovPrior | TvPrior | LpPrior, Field(discriminator="kind")]
