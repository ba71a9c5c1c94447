"""An extreme number in any field is refused by name, or its work is counted in the estimate."""

import copy
import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import bpinn
from models.common.errors import InputError
from models.operators.domain import Placement
from models.pipeline.problems import read_problem
from models.pipeline.unknown_psfs import with_found_psfs
from models.specs.arrays import Arrays
from models.specs.faults import describe_faults
from models.specs.limits import Limits
from models.specs.memory_source import MemorySource
from models.specs.operators.registry import SPECS
from models.specs.outlines import Outlines
from models.specs.plans.inversion import plan_inversion
from models.specs.requests import Inversion
from store.queues import QUICK_WORK
from store.settings import Settings

LIMITS = Limits.of(Settings())
QUICK_BYTES = 200 << 20
RANDOM = np.random.default_rng(0)
TIMES = np.arange(64.0)
FILLED = 1 + 0.01 * RANDOM.random((6, 16, 16))
"""A sample that fills the detector, which calls for the widest margins."""
ARRAYS = {
    "picture": FILLED[0],
    "stack": FILLED,
    "sinogram": FILLED[:, 0],
    "curve": np.exp(-TIMES / 9),
    "psf": np.outer(*2 * [[1.0, 4, 6, 4, 1]]),
    "response": np.exp(-((TIMES - 5) ** 2)),
    "trajectory": RANDOM.random((64, 2)) - 0.5,
    "matrix": RANDOM.random((64, 16)),
}
NOISE = {"kind": "gaussian", "std": 0.01}
LENS = {"na": 1.4, "immersion_index": 1.518, "sample_index": 1.333, "emission_nm": 520}
CONFOCAL = LENS | {"microscope": "confocal", "voxel_um": [1.0, 0.5, 0.5]}
SCAN = {"kind": "tomography", "angles_deg": list(range(0, 360, 60))}
FAN = SCAN | {"source_to_axis": 60, "source_to_detector": 80}
OF_A_SCAN = "size cells pixel_size detector_spacing center bin"
DISTANCES = "source_to_axis source_to_detector"
CASES = {
    "identity": ("picture", {"kind": "identity"}, "dimensions"),
    "psf": (
        "picture",
        {"kind": "convolution", "psf": "psf", "psf_spacing": 1, "spacing": 1},
        "center background psf_spacing spacing downsample psf_width_error",
    ),
    "unknown": ("picture", {"kind": "convolution", "psf": "auto"}, "psf_size"),
    "grid": ("picture", {"kind": "convolution", "psf": [[[1.0]]]}, "psf_positions"),
    "optics": (
        "stack",
        {"kind": "convolution", "optics": CONFOCAL},
        "na immersion_index sample_index emission_nm excitation_nm pinhole_au voxel_um depth_um",
    ),
    "parallel": ("sinogram", SCAN, OF_A_SCAN),
    "fan": ("sinogram", FAN, f"{OF_A_SCAN} {DISTANCES}"),
    "cone": (
        "stack",
        FAN | {"beam": "cone", "check_geometry": False, "flat": False},
        f"{OF_A_SCAN} {DISTANCES} row_spacing center_row tilt_deg",
    ),
    "trajectory": ("curve", {"kind": "fourier", "trajectory": "trajectory", "size": 8}, "size"),
    "abel": ("picture", {"kind": "abel"}, "center"),
    "matrix": ("curve", {"kind": "matrix", "matrix": "matrix"}, "shape"),
    "decay": (
        "curve",
        {"kind": "decay", "times": TIMES.tolist(), "response": "response", "shift": 0},
        "background shift",
    ),
}
FIELDS = [(case, field) for case, (*_, fields) in CASES.items() for field in fields.split()]
EXTREMES = st.builds(
    lambda sign, exponent: sign * 10.0**exponent,
    st.sampled_from([1, 1, 1, -1]),
    st.floats(-7, 7) | st.floats(-300, 300),
)
INTEGERS = ("size", "cells", "bin", "downsample", "dimensions", "shape", "psf_size")


def with_field(case, field, value):
    measurement, operator, _ = copy.deepcopy(CASES[case])
    if field in INTEGERS or (case, field) == ("psf", "center"):
        value = round(value)
    value = {"shape": [value], "voxel_um": [value] * 3, "psf_positions": [[value]]}.get(
        field, value
    )
    operator.get("optics", operator)[field] = value
    return {"measurement": measurement, "operator": operator, "estimator": "map", "noise": NOISE}


def estimate(request, arrays=ARRAYS):
    outline = Outlines(MemorySource(arrays))
    return LIMITS.check_inversion(plan_inversion(Inversion.model_validate(request), outline, None))


def apply_once(request):
    """As a worker begins. Returns the unknowns, and the most memory that NumPy held."""
    tracemalloc.start()
    try:
        plan = plan_inversion(Inversion.model_validate(request), Arrays(MemorySource(ARRAYS)), None)
        plan = with_found_psfs(plan, torch.device("cpu"))
        operator = read_problem(plan, 0).terms[0].operator(Placement())
        image = operator.adjoint(operator.forward(operator.domain.zeros(1) + 1))
        assert torch.isfinite(image).all()
        return operator.domain.size, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def numeric_fields(schema, definitions):
    def is_numeric(one):
        inner = [*one.get("anyOf", []), *one.get("oneOf", []), *filter(None, [one.get("items")])]
        return one.get("type") in ("number", "integer") or any(map(is_numeric, inner))

    own = {name for name, one in schema["properties"].items() if is_numeric(one)}
    return own | (numeric_fields(definitions["Optics"], {}) if "Optics" in definitions else set())


@pytest.mark.parametrize("kind", sorted(SPECS.keys() - {"chain", "channels"}))
def test_every_numeric_field_is_tried(kind):
    schema = SPECS[kind].model_json_schema()
    tried = {field for case, field in FIELDS if CASES[case][1]["kind"] == kind}
    assert numeric_fields(schema, schema.get("$defs", {})) == tried


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("case", "field"), FIELDS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(value=EXTREMES)
@example(value=1e-300)
@example(value=1e-4)
@example(value=2000.0)
@example(value=1e4)
@example(value=1e300)
def test_an_extreme_is_refused_by_name_or_counted(case, field, value):
    request = with_field(case, field, value)
    try:
        if (work := estimate(request)) <= QUICK_WORK:
            unknowns, held = apply_once(request)
            assert unknowns * 20 <= work
            assert held < QUICK_BYTES
    except (InputError, ValidationError) as error:
        refusal = str(error) if isinstance(error, InputError) else describe_faults(error.errors())
    else:
        return
    assert field in refusal


def test_a_large_cone_that_is_cropped_to_its_sample_is_admitted():
    operator = FAN | {"beam": "cone", "flat": False, "size": 512, "pixel_size": 1}
    operator |= {"source_to_axis": 2000, "source_to_detector": 3000, "detector_spacing": 1.5}
    frames = {"frames": np.broadcast_to(np.float32(1), (6, 1024, 1024))}
    assert estimate({"measurement": "frames", "operator": operator}, frames) > QUICK_WORK


def test_the_estimate_counts_lifetimes_depth_and_coils():
    def decay(count):
        operator = CASES["decay"][1] | {"lifetimes": "lifetimes"}
        arrays = ARRAYS | {"lifetimes": np.geomspace(1, 99, count)}
        return estimate({"measurement": "curve", "operator": operator}, arrays)

    def coils(count):
        request = {"measurement": "k", "operator": {"kind": "fourier", "coils": "auto"}}
        return estimate(request, {"k": np.ones((count, 24, 24), complex)})

    assert decay(100) < QUICK_WORK < decay(100_000)
    assert coils(8) < QUICK_WORK < coils(512)
    shallow, deep = (estimate(with_field("optics", "depth_um", depth)) for depth in (5, 500))
    assert shallow < QUICK_WORK < deep


@pytest.mark.parametrize(
    ("case", "field", "value"),
    [("optics", "depth_um", 2000), ("cone", "row_spacing", 1e4), ("parallel", "pixel_size", 1e-5)],
)
def test_the_library_refuses_what_no_memory_holds(case, field, value):
    request = with_field(case, field, value)
    with pytest.raises(bpinn.InputError, match=field):
        bpinn.invert(ARRAYS[request["measurement"]], request["operator"])
