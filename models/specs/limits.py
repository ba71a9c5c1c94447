"""What a request would cost, from shapes alone, and the refusal of what no machine could do."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import psutil
from pydantic import BaseModel

from models.common.errors import InputError, TooMuchWorkError
from models.common.shapes import Shape, shape_text
from models.physics.cost import BYTES_PER_UNKNOWN, Cost
from models.physics.instrument import Instrument, training_shape
from models.specs.arrays import FileArray, InlineArray
from models.specs.plans.inversion import InversionPlan
from models.specs.plans.simulation import SimulationPlan
from models.specs.plans.training import TrainingPlan
from models.specs.priors import AdaptivePrior
from models.specs.requests import Training

_DATA = ("measurement", "measurements", "truth", "truths")
_READ_BY_SLICE = ("std", "mean", "array", "weights")
"""Mapped like the data, except in a training. Any other is loaded whole, in double precision."""
_ANY_SIZE = ("matrix",)
"""It grows with the product of data and unknowns, so the data does not bound it."""
_ALWAYS_PLAUSIBLE = 1 << 24
_MOST_PER_DATUM = 64
"""Past the size above, an array is implausible with more values than this for each measured one."""
_MANY_SAMPLES = 10_000
_SAMPLE_BYTES = 4
_PASSES = {"analytic": 1, "network": 30, "gaussian": 30, "map": 100, "posterior": 2000}
_PASSES_PER_SAMPLE, _REGION_PASSES = 20, 200
_FASTEST_PASSES_PER_SECOND = 1e9


class Header(NamedTuple):
    values: int
    """How many are stored, which for a sparse matrix includes its indices."""
    is_complex: bool


@dataclass(frozen=True)
class Limits:
    """Named as the service's settings are."""

    max_operator_bytes: int
    max_slice_bytes: int
    max_result_bytes: int
    max_inversion_seconds: float
    memory_limit_name: str = "BPINN_MAX_SLICE_BYTES"

    @classmethod
    def of(cls, settings: Any) -> Self:
        return cls(*(getattr(settings, limit.name) for limit in fields(cls)[:-1]))

    @classmethod
    def of_this_machine(cls) -> Self:
        """For the library, which refuses only what cannot fit in memory."""
        memory = psutil.virtual_memory().total
        return cls(sys.maxsize, memory, sys.maxsize, math.inf, "this machine's memory")

    def check_headers(
        self, request: BaseModel, header_of: Callable[[FileArray], Header], root: str = ""
    ) -> int:
        """Before anything is read. Returns how many bytes a plan of the request will load."""

        def header(array: FileArray | InlineArray) -> Header:
            if isinstance(array, FileArray):
                return header_of(array)
            return Header(array.size, is_complex=False)

        arrays, loaded = list(_arrays_in(request, root)), 0
        for path, field, array in arrays:
            if field in _DATA:
                continue
            values, is_complex = header(array)
            if field not in _READ_BY_SLICE or isinstance(request, Training):
                loaded += values * (16 if is_complex else 8)
            if loaded > self.max_operator_bytes:
                raise TooMuchWorkError(
                    f"{path}: with its {values:,} values the instrument would take {loaded:,} "
                    f"bytes, and the limit is {self.max_operator_bytes:,} "
                    "(BPINN_MAX_OPERATOR_BYTES). Crop it, or check that it is the right file."
                )
            if values > _ALWAYS_PLAUSIBLE and field not in _ANY_SIZE:
                data = max((header(a).values for _, f, a in arrays if f in _DATA), default=values)
                if values > _MOST_PER_DATUM * data:
                    raise TooMuchWorkError(
                        f"{path}: it has {values:,} values, for data of only {data:,}. Crop it, "
                        "or check that it is the right file."
                    )
        return loaded

    def check_inversion(self, plan: InversionPlan) -> float:
        """Returns the work, in passes over one value."""
        data, result, samples = plan.measurement.layout, plan.result_layout, plan.request.samples
        self._check_results(plan.result_bytes)
        unknowns = math.prod(result.slice_shape)
        if samples > _MANY_SAMPLES and samples * math.prod(result.shape) > _ALWAYS_PLAUSIBLE:
            raise TooMuchWorkError(
                f"samples: the limit is {_MANY_SAMPLES:,} for a result of "
                f"{shape_text(result.shape)}. A few hundred settle most figures."
            )
        _check_growth(data.slice_shape, result.slice_shape, "result")
        in_tiles = all(block.halo is not None for block in plan.measurement.instrument.blocks)
        if len(plan.measurements) > 1 or not in_tiles:
            self._check_slice(result.slice_shape, unknowns * samples * _SAMPLE_BYTES)
        passes = _PASSES[_method(plan)] + _PASSES_PER_SAMPLE * samples
        passes += _REGION_PASSES * bool(plan.request.regions)
        measured = sum(one.array.values.size for one in plan.measurements)
        work: float = (measured + math.prod(result.shape)) * passes
        for index, array in enumerate(one.array for one in plan.measurements):
            place = f"also[{index - 1}].operator" if index else "operator"
            costs = array.instrument.costs(array.layout.slice_shape)
            work += self._instrument_work(costs, passes * array.layout.count, place)
        return self._checked_work(work)

    def check_simulation(self, plan: SimulationPlan) -> float:
        """Returns the work, in passes over one value."""
        truth, data = plan.truth.layout, plan.data_layout
        self._check_results(plan.result_bytes)
        _check_growth(truth.slice_shape, data.slice_shape, "measurement")
        work = self._instrument_work(plan.truth.instrument.costs(data.slice_shape), data.count)
        return self._checked_work(work + math.prod(truth.shape) + math.prod(data.shape))

    def check_training(self, plan: TrainingPlan) -> None:
        if plan.synthetic:
            _check_growth((), plan.synthetic.shape, "made-up scene")
        unlabelled = (example for example in plan.examples if example.truth is None)
        for data, scene in {(getattr(e.measurement, "shape", ()), e.shape) for e in unlabelled}:
            _check_growth(data, scene, "result")
            if plan.blocks[0].kernel is None:
                self._check_slice(scene)
        for instrument, data in _measured_shapes(plan):
            self._instrument_work(instrument.costs(data), passes=1)

    def _instrument_work(self, costs: list[Cost], passes: int, place: str = "operator") -> float:
        for cost in costs:
            remedy = f"Check its {cost.fields}, and any units."
            if not cost.memory <= self.max_slice_bytes:
                raise self._too_large(f"{place}: it", cost.memory, remedy)
            self._checked_work(cost.work(passes), f"{place}: it", remedy)
        return sum(cost.work(passes) for cost in costs)

    def _check_results(self, result_bytes: int) -> None:
        if result_bytes > self.max_result_bytes:
            raise TooMuchWorkError(
                f"The results would take {result_bytes:,} bytes, and the limit is "
                f"{self.max_result_bytes:,} (BPINN_MAX_RESULT_BYTES). Ask for fewer slices, "
                "pixels or samples."
            )

    def _check_slice(self, shape: Shape, more_bytes: int = 0) -> None:
        if (needed := math.prod(shape) * BYTES_PER_UNKNOWN + more_bytes) > self.max_slice_bytes:
            remedy = "Ask for a smaller size, or fewer samples."
            raise self._too_large(f"operator: a result of {shape_text(shape)}", needed, remedy)

    def _too_large(self, what: str, needed: float, remedy: str) -> TooMuchWorkError:
        return TooMuchWorkError(
            f"{what} would take at least {_amount(needed)} bytes of memory, and the limit is "
            f"{self.max_slice_bytes:,} ({self.memory_limit_name}). {remedy}"
        )

    def _checked_work(
        self,
        work: float,
        what: str = "The job",
        remedy: str = "Ask for fewer slices, pixels or samples.",
    ) -> float:
        if (seconds := work / _FASTEST_PASSES_PER_SECOND) > self.max_inversion_seconds:
            raise TooMuchWorkError(
                f"{what} would take at least {_amount(seconds)} s, and the limit is "
                f"{self.max_inversion_seconds:g} (BPINN_MAX_INVERSION_SECONDS). {remedy}"
            )
        return float(work)


def _amount(number: float) -> str:
    return f"{number:,.0f}" if number < 1e15 else "1e15"


def _measured_shapes(plan: TrainingPlan) -> Iterator[tuple[Instrument, Shape]]:
    """Each size of measurement that a training works on, with an instrument that makes it."""
    measured = {e.measurement.shape: e.makers for e in plan.examples if e.measurement is not None}
    for shape, makers in measured.items():
        yield from ((maker, shape) for maker in makers)
    scenes = {e.shape for e in plan.examples if e.measurement is None}
    for scene in {plan.synthetic.shape} if plan.synthetic else scenes:
        for block in plan.blocks:
            with suppress(InputError):  # A blur's truths are cut to fit.
                yield block, training_shape(block, scene, "dataset")


def _check_growth(given: Shape, made: Shape, name: str) -> None:
    if math.prod(made) > max(_ALWAYS_PLAUSIBLE, _MOST_PER_DATUM * math.prod(given)):
        source = f", from only {shape_text(given)}" if given else ""
        raise TooMuchWorkError(
            f"operator: each {name} would be {shape_text(made)}{source}. Ask for a smaller size."
        )


def _method(plan: InversionPlan) -> str:
    if plan.model or (isinstance(plan.prior, AdaptivePrior) and plan.estimator != "analytic"):
        return "network"
    if plan.estimator != "analytic" and plan.prior.kind in ("gaussian", "tikhonov"):
        return "gaussian"
    return plan.estimator


def _arrays_in(
    value: Any, path: str = "", field: str = ""
) -> Iterator[tuple[str, str, FileArray | InlineArray]]:
    """Each ARRAY of a request, with its path and the name of its field."""
    if isinstance(value, FileArray | InlineArray):
        yield path, field, value
    elif isinstance(value, BaseModel):
        for name, item in value:
            yield from _arrays_in(item, f"{path}.{name}".lstrip("."), name)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _arrays_in(item, f"{path}[{index}]", field)
