"""The arrays that a job's page shows: what went in, and what came out."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pydantic import TypeAdapter

from app.admission import saved_model
from app.page.views import View, guessed_layout, view_of
from app.routes.results import result_array
from models.specs.arrays import Array, Arrays, FileArray
from models.specs.base import InputError
from models.specs.layout import Layout
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.requests import Inversion, Simulation
from store.backend import Backend
from store.errors import NotFoundError
from store.formats.base import Values
from store.formats.geometry import Geometry
from store.tables import Job, Json

INPUT = "input"
_ARRAY: TypeAdapter[Array] = TypeAdapter(Array)
_SHOWN = ("mean", "std", "lower", "upper", "residual", "measurement")
_ON_THE_DETECTOR = ("residual", "measurement")


class _Layouts(NamedTuple):
    data: Layout
    scene: Layout
    aligned: bool
    has_coils: bool


def given_array(store: Backend, array: Array, *, as_signal: bool) -> tuple[Values, Geometry]:
    """With `as_signal`, a table whose first column is an axis gives its second."""
    values, axes = Arrays(store.files).open(array, "measurement", 1 if as_signal else 0)
    if not isinstance(array, FileArray):
        return values, Geometry()
    stored = store.files.array(array.file, array.select)
    signal = stored.signal() if values.ndim == 1 else None
    return signal or (values, replace(stored.geometry, axes=axes or ""))


def input_of(request: Json) -> Array:
    if (given := request.get("measurement", request.get("truth"))) is None:
        raise NotFoundError("unknown_array", "a training has no single input.")
    return _ARRAY.validate_python(given)


def views_of(store: Backend, job: Job, request: Json) -> dict[str, View]:
    if not job.results:
        return {}
    arrays = {name: result_array(store, job, name) for name in _SHOWN if name in job.results}
    layouts = _layouts(store, job, request)
    inverts = job.kind == "inversion"
    given = layouts and (layouts.data if inverts else layouts.scene)
    with suppress(InputError):  # Its file may have been deleted since.
        as_signal = given is None or len(given.shape) == 1
        arrays[INPUT] = given_array(store, input_of(request), as_signal=as_signal)
    views = {}
    for name, (values, geometry) in arrays.items():
        is_data = name in _ON_THE_DETECTOR or (name == INPUT and inverts)
        if layouts is None:
            layout, grid = guessed_layout(values.shape, geometry.axes), str(values.shape)
        else:
            layout = layouts.data if is_data else layouts.scene
            # A simulation's measurement may be a crop of its truth.
            grid = "data" if is_data and not (layouts.aligned and inverts) else "scene"
        depth = "Coil" if is_data and layouts and layouts.has_coils else "Depth"
        views[name] = view_of(values, geometry, layout, grid, depth)
    return views


def _layouts(store: Backend, job: Job, request: Json) -> _Layouts | None:
    """How the job sliced its arrays. None if a file or a model that it used has gone."""
    arrays = Arrays(store.files)
    try:
        if job.kind == "simulation":
            simulation = plan_simulation(Simulation.model_validate(request), arrays)
            stack, data, scene = simulation.truth, simulation.data_layout, simulation.truth.layout
        else:
            asked = Inversion.model_validate(request)
            model = saved_model(store, asked.model) if asked.model else None
            plan = plan_inversion(asked, arrays, model)
            stack, data, scene = plan.measurement, plan.measurement.layout, plan.result_layout
    except InputError:
        return None
    has_coils = stack.instrument.data_is_complex and len(data.core) > len(scene.core)
    return _Layouts(data, scene, stack.instrument.aligned, has_coils)
