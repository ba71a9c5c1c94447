"""SciPy and PyLops work on flat vectors, but the network needs to see a picture as one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bpinn.encoding import as_numbers
from bpinn.library.linear_operator import LinearOperator
from models.physics.outside.source import is_matrix_like


def with_picture_shape(fields: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[int, ...] | None]:
    """An inversion's fields, and the shape of its measurement if that was flat and now is not."""
    operator, measurement = fields["operator"], fields["measurement"]
    if _only_holds_calibration(operator):
        inner, flat_shape = with_picture_shape({**fields, "operator": operator["operators"][0]})
        return inner | {"operator": {**operator, "operators": [inner["operator"]]}}, flat_shape
    operator = LinearOperator.from_scipy(operator) if is_matrix_like(operator) else operator
    fields = {**fields, "operator": operator}
    flat = tuple(getattr(measurement, "shape", ()))
    if not (
        isinstance(operator, LinearOperator) and flat[-1:] == (math.prod(operator.data_shape),)
    ):
        return fields, None
    grid = operator.data_shape
    if len(grid) == 1 and grid[0] == math.prod(scene := operator.scene_shape) and len(scene) > 1:
        grid = scene if operator.probed().reshaped(scene, scene).instrument.grid.aligned else grid
    if flat[-len(grid) :] == grid:
        return fields, None

    def on_grid(values: Any, name: str) -> Any:
        is_flat = np.shape(values)[-1:] == flat[-1:]
        return (
            as_numbers(values, name).reshape(*np.shape(values)[:-1], *grid) if is_flat else values
        )

    fields["measurement"] = on_grid(measurement, "measurement")
    if isinstance(noise := fields["noise"], Mapping) and "std" in noise:
        fields["noise"] = {**noise, "std": on_grid(noise["std"], "noise.std")}
    return fields, flat


def _only_holds_calibration(operator: Any) -> bool:
    """Whether it is a chain of one, which is how a result hands back an operator of the user's."""
    is_chain = isinstance(operator, Mapping) and operator.get("kind") == "chain"
    parts = operator.get("operators") if is_chain and operator.get("calibration") else None
    return isinstance(parts, list | tuple) and len(parts) == 1
