"""A training's operators, as each of its files completes them."""

from models.common.errors import Notice
from models.physics.instrument import Instrument
from models.specs.arrays import Arrays
from models.specs.measurement_file import MeasurementFile
from models.specs.operators.registry import OperatorSpec, completed_operator, resolve_operator
from models.specs.requests import Dataset, Training


class RequestedOperators:
    def __init__(self, request: Training, arrays: Arrays) -> None:
        given = request.operator
        self._arrays = arrays
        self._operators: dict[str, OperatorSpec | str] = (
            {f"operator[{index}]": one for index, one in enumerate(given)}
            if isinstance(given, list)
            else {"operator": given}
        )
        self._latest: dict[str, tuple[OperatorSpec | str, Instrument]] = {}
        self.notices: list[Notice] = []
        """What the first file gave."""

    def for_dataset(self, dataset: Dataset) -> list[Instrument]:
        """As its first file completes them."""
        name = "measurements" if dataset.measurements else "truths"
        for array in getattr(dataset, name)[:1]:
            field, is_truth = f"dataset.{name}[0]", not dataset.measurements
            file = MeasurementFile(array, self._arrays, field, is_truth=is_truth)
            self.notices = file.notices
            return self.for_file(file)
        return [self._resolved(operator, field) for field, operator in self._operators.items()]

    def for_file(self, file: MeasurementFile) -> list[Instrument]:
        return [
            self._resolved(completed_operator(operator, file, field), field)
            for field, operator in self._operators.items()
        ]

    def _resolved(self, operator: OperatorSpec | str, field: str) -> Instrument:
        """Files that state the same share one instrument."""
        if field not in self._latest or self._latest[field][0] != operator:
            self._latest[field] = operator, resolve_operator(operator, self._arrays, field)
        return self._latest[field][1]
