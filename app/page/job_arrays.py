"""The arrays that a job's page shows: what went in, and what came out."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from app.admission import saved_model
from app.job_files import result_array
from app.page.views import View, draws_of, guessed_layout, parsed_index, plane_of, view_of
from models.common.errors import InputError
from models.common.layout import Layout
from models.common.shapes import Shape
from models.specs.arrays import Array, Arrays, FileArray
from models.specs.outlines import Outlines
from models.specs.plans.inversion import InversionPlan, plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.requests import Inversion, Simulation
from store.backend import Backend
from store.errors import NotFoundError
from store.formats.base import Values
from store.formats.geometry import Geometry
from store.tables import Job, Json

INPUT = "input"
_ARRAY: TypeAdapter[Array] = TypeAdapter(Array)
_ON_THE_DETECTOR = ("residual", "measurement", "excluded", "baseline")
_ON_THEIR_OWN = ("psf", "mean_lifetime", "mean_lifetime_std")
_SHOWN = ("mean", "std", "lower", "upper", "unfamiliar", *_ON_THEIR_OWN, *_ON_THE_DETECTOR)
_NO_PARAMETER = re.compile(r"axis|samples|std_\w+|(residual|excluded|coils)(_\d+)?")
"""The other results, which lie on the scene or on a measurement."""


class _Layouts(NamedTuple):
    data: Layout
    scene: Layout
    aligned: bool
    data_depth: str
    """What a measurement's axis is called that lies before the two that are drawn."""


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
        if layouts is None or name in _ON_THEIR_OWN:
            layout, grid = guessed_layout(values.shape, geometry), str(values.shape)
        else:
            layout = layouts.data if is_data else layouts.scene
            # A simulation's measurement may be a crop of its truth.
            grid = "data" if is_data and not (layouts.aligned and inverts) else "scene"
        depth = layouts.data_depth if is_data and layouts else "Depth"
        views[name] = view_of(values, geometry, layout, grid, depth)
    if "samples" in job.results:
        views["samples"] = draws_of(views["mean"], request["samples"])
    return views | _parameter_views(store, job)


def _parameter_views(store: Backend, job: Job) -> dict[str, View]:
    """The instrument's long parameters, such as a shift for each view, along their last axis."""
    names = (n for n in job.results if n not in _SHOWN and not _NO_PARAMETER.fullmatch(n))
    arrays = {name: result_array(store, job, name) for name in names}
    return {
        name: view_of(
            values, geometry, Layout(values.shape, (values.ndim - 1,)), f"parameter {name}"
        )
        for name, (values, geometry) in arrays.items()
    }


def with_gaps(store: Backend, job: Job, plane: Values, at: str, shape: Shape) -> Values:
    """A plane of an array of that shape on the detector, with NaN where nothing was measured."""
    if "residual" not in job.results:
        return plane
    residual, _ = result_array(store, job, "residual")
    if residual.shape != shape:  # The scan was binned, or holds its flats.
        return plane
    drawn, fixed = parsed_index(at, shape)
    is_curve = len(drawn) == 1
    # Each gap has a residual of zero, so most planes need no plan.
    own = plane_of(residual, Geometry(), at)
    if (own[0] if is_curve else own).all():
        return plane
    try:
        stack = _plan(store, store.jobs.request(job)).measurement
    except InputError:
        return plane
    layout = stack.layout
    if not set(drawn) <= set(layout.core):
        return plane
    places = [fixed[axis] for axis in layout.stack_axes]
    index = int(np.ravel_multi_index(places, layout.stack_shape)) if places else 0
    recorded = stack[index].astype(complex if stack.instrument.data_is_complex else float)
    gaps = ~np.isfinite(stack.instrument.for_slice(index).recording.prepare(recorded))
    stored = gaps.transpose(np.argsort(layout.core))
    on_all = np.broadcast_to(np.expand_dims(stored, layout.stack_axes), layout.shape)
    shown = plane_of(on_all, Geometry(), at).astype(bool)
    if is_curve:
        shown[1] = False
    return np.where(shown, np.nan, plane)


def result_layout(store: Backend, job: Job) -> tuple[Layout, str]:
    """With the names of its axes, as its regions were planned."""
    if job.kind != "inversion" or not job.results:
        raise NotFoundError("unknown_array", "the job has no estimate.")
    try:
        plan = _plan(store, store.jobs.request(job))
    except InputError:  # A file that it used has been deleted since.
        values, geometry = result_array(store, job, "mean")
        return guessed_layout(values.shape, geometry), geometry.axes
    stack = plan.measurement
    return plan.result_layout, stack.instrument.grid.axis_names(stack.axes)


def _plan(store: Backend, request: Json) -> InversionPlan:
    asked = Inversion.model_validate(request | {"regions": None})
    model = saved_model(store, asked.model) if asked.model else None
    return plan_inversion(asked, Outlines(store.files), model)


def _layouts(store: Backend, job: Job, request: Json) -> _Layouts | None:
    """How the job sliced its arrays. None if a file or a model that it used has gone."""
    arrays = Outlines(store.files)
    try:
        if job.kind == "simulation":
            simulation = plan_simulation(Simulation.model_validate(request), arrays)
            stack, data, scene = simulation.truth, simulation.data_layout, simulation.truth.layout
        else:
            plan = _plan(store, request)
            stack, data, scene = plan.measurement, plan.measurement.layout, plan.result_layout
    except InputError:
        return None
    has_coils = stack.instrument.data_is_complex and len(data.core) > len(scene.core)
    is_scan = stack.instrument.scan(data.slice_shape) is not None
    depth = "Coil" if has_coils else "View" if is_scan else "Depth"
    return _Layouts(data, scene, stack.instrument.grid.aligned, depth)
