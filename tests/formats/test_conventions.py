"""Values and scales that a file states in a side note, which a plain reading gets wrong."""

import json
import struct

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_scales

from tests.formats import samples

STORED = np.array([[0, 3, 40, 200, 255]] * 2)
equal, close = np.testing.assert_array_equal, np.testing.assert_allclose


def imagej(values, **notes):
    description = "ImageJ=1.53t\n" + "".join(f"{key}={value}\n" for key, value in notes.items())
    return samples.tiff(values, description=description, metadata=None)


# What ImageJ 1.53t shows for 3, 40 and 200.
@pytest.mark.parametrize(
    ("dtype", "function", "terms", "shown"),
    [
        ("u2", 0, [-3, 0.5], [-1.5, 17, 97]),
        ("u2", 0, [-32768, 1], [-32765, -32728, -32568]),
        ("i2", 0, [-3, 0.5], [16382.5, 16401, 16481]),
        ("f4", 0, [-3, 0.5], [3, 40, 200]),
        ("u1", 3, [1, 0.5, 0.01, 1e-4, 1e-6], [2.592781, 45.96, 2901]),
        ("u1", 4, [2, 0.01], [2.060909, 2.9836495, 14.778112]),
        ("u1", 5, [2, 0.5], [3.4641016, 12.649111, 28.284271]),
        ("u1", 6, [2, 3], [4.394449, 9.574984, 12.7938595]),
        ("u1", 7, [1, 2, 50, 9], [1.0286967, 4.121951, 8.529411]),
        ("u1", 8, [5, 2, 1.5, 40], [0, 172.63322, 41.58113]),
        ("u1", 9, [1, 2, -4], [4.8918204, 8.568379, 11.63624]),
        ("u1", 10, [5, 2, 50, 300], [0, 18.344984, 69.8212]),
        ("u1", 11, [2, 0.01, 3], [4.9408913, 4.34064, 3.2706707]),
        ("u1", 12, [1, 5, 100, 40], [1.2113968, 2.29861, 1.1757478]),
        ("u1", 13, [2, 0.01, 3], [3.059109, 3.65936, 4.7293296]),
        ("u1", 21, [], [1.9294189, 0.8044802, 0.10551018]),
    ],
)
def test_imagej_s_calibration_function(gateway, dtype, function, terms, shown):
    notes = {"cf": function, "vunit": "HU"} | {f"c{i}": term for i, term in enumerate(terms)}
    close(gateway.read(imagej(STORED.astype(dtype), **notes))[0, 1:4], shown, rtol=1e-6)


def test_an_unknown_calibration_function_is_named(gateway):
    file = gateway.upload(imagej(STORED.astype("u1"), cf=22, c0=1))
    equal(gateway.array(file), STORED)
    assert file["warnings"][0]["code"] == "scaling_not_applied"


@pytest.mark.parametrize(
    ("notes", "step"),
    [
        ({"slices": 3, "unit": "micron"}, 1),
        ({"unit": "micron", "spacing": -0.4}, 0.4),
        ({"slices": 3, "unit": "micron", "zunit": "pixel"}, 0),
        ({"slices": 3}, 0),
    ],
)
def test_imagej_s_z_step(gateway, notes, step):
    file = gateway.upload(imagej(np.ones((3, 5, 6), "u1"), images=3, **notes))
    assert file["arrays"][0]["spacing"][0] == step


@pytest.mark.parametrize(
    ("offset", "patch", "dtype"),
    [
        (152, struct.pack("<2i", 1146047817, 0), "u1"),
        (152, struct.pack("<2i", 1146047817, 1), "i1"),
        (76, struct.pack("<2f", 0, 255), "u1"),
        (0, b"", "i1"),
    ],
    ids=["imod", "imod signed", "by its range", "standard"],
)
def test_the_sign_of_mrc_bytes(gateway, offset, patch, dtype):
    content = bytearray(samples.mrc(STORED.astype("i1")))
    content[offset : offset + len(patch)] = patch
    equal(gateway.read(bytes(content)), STORED.astype(dtype), strict=True)


@pytest.mark.parametrize(
    "cards",
    [
        {"PC1_1": -2e-5, "PC2_2": 3e-5},
        {"PC1_1": 0, "PC1_2": 4e-5, "PC2_1": -2e-5, "PC2_2": 0, "CDELT1": 1, "CDELT2": 1},
        {"PC1_1": 0.6, "PC1_2": -0.8, "PC2_1": 0.8, "PC2_2": 0.6, "CDELT1": -2e-4, "CDELT2": 5e-4},
        {"PC001001": 3, "CDELT1": 1e-4, "CDELT2": 1e-4},
        {"CD1_1": 3e-5, "CD1_2": 1e-5, "CD2_1": -4e-5, "CD2_2": 2e-5},
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_fits_pixel_size_is_that_of_wcslib(gateway, cards):
    unit = fits.PrimaryHDU(STORED)
    unit.header.update(cards, CTYPE1="RA---TAN", CTYPE2="DEC--TAN")
    (array,) = gateway.upload(samples.fits_file(unit))["arrays"]
    close(array["spacing"][::-1], proj_plane_pixel_scales(WCS(unit.header)))


@pytest.mark.parametrize(
    ("dtype", "key", "fill"),
    [("i2", "_FillValue", -9999), ("f4", "missing_value", 1e20), ("i4", "_FillValue", 2**31 - 1)],
)
def test_fill_values_are_not_measured(gateway, dtype, key, fill):
    def write(file):
        file["gaps"] = np.where(STORED == 40, fill, STORED).astype(dtype)
        file["whole"] = STORED.astype(dtype)
        file["gaps"].attrs[key] = file["whole"].attrs[key] = [fill]

    file = gateway.upload(samples.hdf5(write))
    equal(gateway.array(file, "gaps"), np.where(STORED == 40, np.nan, STORED))
    equal(gateway.array(file, "whole"), STORED.astype(dtype), strict=True)
    assert [warning["code"] for warning in file["warnings"]] == ["fill_values"]


def test_what_netcdf_never_wrote_and_gdal_s_no_data(gateway):
    def write(file):
        file.create_dataset("a", (4,), "f4", chunks=(2,), fillvalue=9.969209968386869e36)[:2] = 1

    equal(gateway.read(samples.hdf5(write)), [1, 1, np.nan, np.nan])
    content = samples.tiff(STORED.astype("i2"), extratags=[(42113, "s", 0, "40", True)])
    equal(gateway.read(content), np.where(STORED == 40, np.nan, STORED))


_TIME = np.arange(12) * 0.25
_COLUMNS = {
    "n": np.arange(12),
    "t": _TIME,
    "uneven": np.cumsum(np.random.default_rng(1).uniform(1, 3, 12)),
    "log": np.geomspace(1, 900, 12),
    "y": np.random.default_rng(0).normal(size=12),
    "decay": 1 / (1 + _TIME) + 0.1,
    "ramp": 2 * _TIME,
}


def table(columns, heading):
    return samples.text(np.column_stack([_COLUMNS[name] for name in columns.split()]), heading)


@pytest.mark.parametrize(
    ("columns", "heading", "axis", "signal"),
    [
        ("y t", "", "t", "y"),
        ("y uneven", "", "uneven", "y"),
        ("decay t", "", "t", "decay"),
        ("decay log", "", "log", "decay"),
        ("decay uneven", "Counts,Time [ns]", "uneven", "decay"),
        ("y decay t", "a,b,c", "t", "y"),
        ("n t y", ",t,v", "t", "y"),
        ("n uneven decay", "channel,energy,counts", "uneven", "decay"),
        ("t uneven y", "wavelength,wavenumber,intensity", "t", "y"),
        ("t decay y", "", "t", "decay"),
        ("n decay y", "", "n", "decay"),
        ("uneven ramp", "time,volts", "uneven", "ramp"),
        ("t uneven", "temperature,time", "t", "uneven"),
        ("t ramp y", "x,y,z", "t", "ramp"),
    ],
)
def test_the_axis_is_never_taken_for_the_signal(gateway, columns, heading, axis, signal):
    file = gateway.upload(table(columns, heading))
    values, geometry = gateway.backend.files.array(file["id"], None).signal()
    equal(values, _COLUMNS[signal])
    equal(geometry.signal_axis.positions, _COLUMNS[axis])
    chosen = gateway.backend.files.array(file["id"], str(columns.split().index(signal)))
    equal(chosen.geometry.signal_axis.positions, _COLUMNS[axis])
    is_usual = columns.split()[:2] == [axis, signal]
    assert [w["code"] for w in file["warnings"]] == ([] if is_usual else ["columns_chosen"])


def invert(gateway, content, **reading):
    measurement = {"file": gateway.upload(content)["id"], **reading}
    request = {"measurement": measurement, "operator": {"kind": "identity", "dimensions": 1}}
    return gateway.http.post("/v1/inversions", json=request)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("time,signal", "{t},"),
        ("time,signal", "{t}"),
        ("time;volts", "{t};OVER"),
        ("", "{t},"),
        ("signal,time", ",{t}"),
        ("time,volts,error", "{t},,0.1"),
        (",time,volts", "{n},{t},"),
        ("time,signal", "{t},nan"),
        ("signal,time", "n/a,{t}"),
    ],
)
def test_a_table_whose_signal_is_empty_is_refused(gateway, heading, row):
    lines = [heading, *(row.format(n=n, t=t) for n, t in enumerate(_TIME))]
    reply = invert(gateway, "\n".join(lines).encode())
    assert reply.json().get("code") in ("no_signal", "nothing_measured"), reply.text


def test_a_lone_column_beside_notes_stays_usable(gateway):
    angles = "angle,note\n" + "".join(f"{t},\n" for t in _TIME)
    equal(gateway.read(angles.encode()), _TIME)
    assert invert(gateway, angles.encode(), select="angle").status_code == 202
    signal = "volts,note\n" + "".join(f"{y},\n" for y in _COLUMNS["y"])
    assert invert(gateway, signal.encode()).status_code == 202


def test_an_axis_in_a_row_is_named(gateway):
    file = gateway.upload(samples.text(np.stack([_TIME, _COLUMNS["y"]])))
    assert [warning["code"] for warning in file["warnings"]] == ["axis_in_a_row"]


def test_a_file_s_warnings_reach_every_job_that_uses_it(gateway):
    gappy = b"x,y\n1,2\n2,n/a\n3,6\n4,5\n"
    operator = {"kind": "identity", "dimensions": 1}
    form = {"files": {"measurement": ("a.csv", gappy)}, "data": {"operator": json.dumps(operator)}}
    first, *_ = gateway.http.post("/v1/inversions", **form).json()["warnings"]
    assert (first["code"], first["message"][:7]) == ("missing_values", "a.csv: ")
    ids = [gateway.upload(gappy, f"{n}.csv")["id"] for n in range(8)]
    training = {"model": "gaps", "operator": operator, "dataset": {"measurements": ids}}
    warnings = gateway.http.post("/v1/trainings", json=training).json()["warnings"]
    assert [w["message"][:6] for w in warnings] == [*(f"{n}.csv:" for n in range(5)), "3 more"]
