"""The three jobs that can be asked for."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, StringConstraints, Tag

from models.specs.arrays import Array, DatasetArray
from models.specs.base import NAME_PATTERN, Integer, Name, Number, Positive, Seed, Spec, by_form
from models.specs.noise import Baseline, Noise
from models.specs.operators.registry import OneOrMoreOperators, OperatorOrName
from models.specs.priors import Exponent, InversionPrior, Prior
from models.specs.regions import RegionList
from models.specs.synthetic import Kind

Estimator = Literal["analytic", "map", "posterior"]
ModelLabel = Annotated[str, StringConstraints(pattern=f"^{NAME_PATTERN}(@[0-9]{{1,9}})?$")]
_NonNegative = Annotated[Number, Field(ge=0)]


class Reference(Spec):
    """A noisy look at the unknown itself."""

    array: Array
    std: Positive | None = None


class FurtherMeasurement(Spec):
    """Of the same scene, by another instrument or with other noise."""

    measurement: Array
    operator: OperatorOrName
    noise: Noise | None = None


class Inversion(Spec):
    measurement: Array
    operator: OperatorOrName | None = Field(None, description="Default: the model's.")
    noise: Noise | None = Field(None, description="Default: auto, or the model's.")
    baseline: Baseline | None = Field(None, description="An unknown background, added after H.")
    also: Annotated[list[FurtherMeasurement], Field(max_length=32)] | None = None
    prior: InversionPrior | None = Field(
        None, description="Default: auto. With an `estimator` or a `reference`, tv."
    )
    reference: Reference | None = None
    model: ModelLabel | None = Field(None, description='"name" or "name@3".')
    estimator: Estimator | None = Field(None, description="Default: posterior with a model.")
    level: Number = Field(0.9, gt=0, lt=1, description="The coverage of lower and upper.")
    samples: Integer = Field(0, ge=0, le=100_000)
    regions: RegionList | None = Field(None, description="Means or sums to report with errors.")
    seed: Seed = 0


class Dataset(Spec):
    measurements: list[DatasetArray] = Field(default_factory=list)
    truths: list[DatasetArray] = Field(default_factory=list)
    synthetic: Kind | None = Field(None, description="Made-up scenes, in place of data.")


class WeightPrior(Spec):
    """p(w) ∝ exp(−γ ‖w‖_β^β)."""

    beta: Exponent = 2.0
    gamma: _NonNegative | None = None


_DatasetOrName = Annotated[
    Annotated[Dataset, Tag("<object>")] | Annotated[Name, Tag("<text>")],
    by_form("dataset", 'should be a name, or hold "measurements", "truths" or "synthetic"'),
]
_OneOrOnePerItem = Annotated[
    Annotated[_NonNegative, Tag("<number>")] | Annotated[list[_NonNegative], Tag("<list>")],
    by_form("truth_std", "should be a number, or a list with one per item"),
]


class Training(Spec):
    model: Name
    operator: OneOrMoreOperators
    noise: Noise | None = None
    dataset: _DatasetOrName
    pair_by_name: StrictBool = Field(True, description="False pairs files in the given order.")
    truth_std: _OneOrOnePerItem | None = None
    prior: Prior | None = None
    criterion: Literal["auto", "plain"] = "auto"
    weight_prior: WeightPrior = WeightPrior()
    weight_posterior: Literal["map", "laplace", "sghmc"] = "laplace"
    budget_seconds: Positive = Field(300.0, description="The time for the whole job.")
    steps: Integer | None = Field(None, ge=1, le=10**8, description="Replaces the budget.")
    warm_start: StrictBool = True
    pretrained: StrictBool = Field(
        True, description="With no version to go on from, start from the network that ships."
    )
    seed: Seed = 0


class Simulation(Spec):
    truth: Array
    operator: OperatorOrName
    noise: Noise | None = Field(None, description="Default: none.")
    seed: Seed = 0
