"""The files that are written, read back by other libraries."""

import csv
import io
import json
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np
import ome_types
import pytest
import scipy.io
import tifffile
from PIL import Image

from models.common.outcome import Along, Output
from models.specs.arrays import Arrays, FileArray
from models.specs.operators.tomography import TomographySpec
from store.tables import Job
from tests.formats import samples
from workers.geometry import save_results

equal = np.testing.assert_array_equal


def counting(*shape):
    return np.arange(np.prod(shape), dtype=np.float32).reshape(shape) / 7


def opened(reply):
    assert reply.status_code == 200, reply.text
    return io.BytesIO(reply.content)


def rows(reply):
    return list(csv.reader(io.StringIO(opened(reply).read().decode("utf-8-sig"))))


@pytest.fixture
def finished(gateway):
    """Records a job as a worker does, and returns a function that downloads from it."""

    def finish(content, output, select=None, name="", **request):
        backend, source = gateway.backend, FileArray(file=gateway.upload(content, name)["id"])
        source = source.model_copy(update={"select": select})
        request["measurement"] = source.model_dump(exclude_none=True)
        if operator := request.get("operator"):
            spec = TomographySpec(angles_deg=[0, 90], **operator)
            scanner = spec.resolve(Arrays(backend.files), "operator")
            output = replace(output, spacing=scanner.grid.spacing)
        queued = backend.jobs.submit(Job(kind="inversion", request=request))
        job = backend.attempts.claim(queued.id, "test")
        with backend.blobs.scratch() as folder:
            about = save_results(backend.files, source, {"mean": output}, folder)["mean"]
            with backend.attempts.succeeding(job, folder) as (_, row):
                row.results, row.per_slice = {"mean": about}, {"gamma": [1.5, 2.5]}
        return lambda path, **kw: gateway.http.get(f"/v1/jobs/{job.id}/results{path}", **kw)

    return finish


@pytest.mark.parametrize(
    ("shape", "axes", "expected_axes", "order"),
    [
        ((5, 6), "", "YX", (0, 1)),
        ((3, 5, 6), "", "ZYX", (0, 1, 2)),
        ((5, 6, 3), "", "CYX", (2, 0, 1)),
        ((2, 5, 6, 4), "", "ZCYX", (0, 3, 1, 2)),
        ((2, 3, 5, 6), "", "TZYX", (0, 1, 2, 3)),
        ((5, 1), "", "YX", (0, 1)),
        ((2, 5, 3), "TYX", "TYX", (0, 1, 2)),
        ((2, 3, 5, 6), "CZYX", "ZCYX", (1, 0, 2, 3)),
        ((6, 5, 3, 2), "XYZT", "TZYX", (3, 2, 1, 0)),
    ],
)
def test_tiff_is_a_float32_hyperstack(finished, shape, axes, expected_axes, order):
    values = counting(*shape)
    get = finished(samples.npy(values), Output(values, axes, tuple(map(Along, range(len(shape))))))
    with tifffile.TiffFile(opened(get("/mean.tif"))) as tiff:
        assert tiff.is_imagej
        assert (tiff.series[0].axes, tiff.series[0].dtype) == (expected_axes, np.float32)
        assert tiff.pages.first.samplesperpixel == 1
        equal(tiff.asarray(), values.transpose(order))
    with tifffile.TiffFile(opened(get("/mean.ome.tif"))) as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", expected_axes)
        equal(tiff.asarray(), values.transpose(order))
    equal(np.load(opened(get("/mean.npy"))), values)


def test_a_result_downloads_from_storage_without_hard_links(finished, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    values = counting(5, 6)
    get = finished(samples.npy(values), Output(values, "", (Along(0), Along(1))))
    equal(np.load(opened(get("/mean.npy"))), values, strict=True)


@pytest.mark.parametrize("shape", [(9,), (1, 9), (9, 1), (1, 5, 6), (5, 6, 1)])
def test_tiff_keeps_axes_of_length_one(gateway, shape):
    file = gateway.upload(samples.npy(counting(*shape)))
    read = tifffile.imread(opened(gateway.get(file, extension="tif")))
    equal(read, counting(*shape), strict=True)


def test_a_picture_three_pixels_wide_is_not_written_as_rgb(gateway):
    file = gateway.upload(samples.fits_file(samples.fits.PrimaryHDU(counting(1, 5, 3))))
    assert tifffile.TiffFile(opened(gateway.get(file, "", "tif"))).pages.first.shape == (5, 3)


@pytest.mark.parametrize("scale", [1e60, 1e-60])
def test_tiff_refuses_what_float32_cannot_hold(gateway, scale):
    file = gateway.upload(samples.npy(np.full((2, 2), scale)))
    assert gateway.get(file, extension="tif").json()["code"] == "unfit_format"
    assert not gateway.leftovers()


def test_pixel_size_follows_a_finer_grid_into_every_file(gateway, finished):
    notes = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 3}
    values, along = counting(2, 10, 12), (Along(0), Along(1, 0.5), Along(2, 0.5))
    content = samples.tiff(counting(2, 5, 6), ome=True, metadata=notes)
    get = finished(content, Output(values, "ZYX", along), seed=4)
    with tifffile.TiffFile(opened(get("/mean.tif"))) as tiff:
        assert tiff.pages.first.resolution == pytest.approx((20, 10))
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == (r"\u00B5m", 3)
    with h5py.File(opened(get(".h5"))) as file:
        equal(file["mean"], values)
        equal(file["per_slice/gamma"], [1.5, 2.5])
        assert json.loads(file["request"][()])["seed"] == 4
    variables = scipy.io.loadmat(opened(get(".mat")), simplify_cells=True)
    equal(variables["mean"], values)
    equal(variables["per_slice"]["gamma"], [1.5, 2.5])
    equal(variables["geometry"]["mean"]["spacing"], [3, 0.1, 0.05])
    assert json.loads(variables["request"])["seed"] == 4
    for path in ("/mean.tif", "/mean.ome.tif", ".h5"):
        again = gateway.upload(get(path).content)["arrays"][0]
        assert (again["axes"], again["spacing_units"]) == ("ZYX", ["µm"] * 3)
        assert again["spacing"] == pytest.approx([3, 0.1, 0.05])


@pytest.mark.parametrize("step", [3e-7, 0.0224918576, 1.0, 3372.4])
def test_any_pixel_size_survives_tiff_s_fractions(gateway, step):
    notes = {"axes": "YX", "PhysicalSizeX": step, "PhysicalSizeY": step}
    file = gateway.upload(samples.tiff(counting(5, 6), ome=True, metadata=notes))
    resolution = tifffile.TiffFile(opened(gateway.get(file, "", "tif"))).pages.first.resolution
    assert resolution == pytest.approx((1 / step, 1 / step), rel=1e-6)


def test_a_tomogram_has_the_operator_s_pixel_size(finished):
    operator = {"kind": "tomography", "pixel_size": 0.25}
    output = Output(counting(5, 5), "", (None, None))
    get = finished(
        samples.dicom(np.ones((7, 5), "u2"), PixelSpacing=[9, 9]), output, None, operator=operator
    )
    assert tifffile.TiffFile(opened(get("/mean.tif"))).pages.first.resolution == (4, 4)


_NAMES = ['<b a="1">&amp;', "Grün 绿"]


def _two_channels(*shape):
    notes = {"axes": "ZCYX", "unit": "nm", "spacing": 300, "Labels": _NAMES * shape[1]}
    values = counting(*shape).swapaxes(0, 1)
    return samples.tiff(values, imagej=True, resolution=(0.01, 0.02), metadata=notes)


def test_channel_names_and_voxel_size_reach_every_file(gateway, finished):
    values = counting(3, 2, 5, 6)
    get = finished(_two_channels(2, 3, 5, 6), Output(values, "ZCYX", tuple(map(Along, range(4)))))
    with tifffile.TiffFile(opened(get("/mean.ome.tif"))) as tiff:
        pixels = ome_types.from_xml(tiff.ome_metadata).images[0].pixels
    assert [channel.name for channel in pixels.channels] == _NAMES
    voxel = (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x)
    assert (voxel, pixels.physical_size_z_unit.value) == (pytest.approx((0.3, 0.05, 0.1)), "µm")
    assert tifffile.TiffFile(opened(get("/mean.tif"))).imagej_metadata["Labels"] == _NAMES * 3
    assert list(h5py.File(opened(get(".h5")))["mean"].attrs["channel_names"]) == _NAMES
    variables = scipy.io.loadmat(opened(get(".mat")), simplify_cells=True)
    assert list(variables["geometry"]["mean"]["channel_names"]) == _NAMES


@pytest.mark.parametrize(
    ("lengths", "steps", "unit"),
    [
        ({"pixel_size": 1, "detector_spacing": 1}, [0.05, 0, 0.1, 0.1], "µm"),
        ({"pixel_size": 3, "detector_spacing": 4}, [2, 0, 3, 3], "reference frame"),
    ],
)
def test_a_tomogram_keeps_its_channels_and_the_rows_spacing(
    gateway, finished, lengths, steps, unit
):
    output = Output(counting(2, 5, 6, 6), "", (Along(1), Along(2), None, None))
    get = finished(_two_channels(2, 3, 5, 6), output, operator={"kind": "tomography", **lengths})
    (again,) = gateway.upload(get("/mean.ome.tif").content)["arrays"]
    assert (again["axes"], again["spacing"]) == ("ZCYX", pytest.approx(steps))
    assert again["spacing_units"] == [unit, "", unit, unit]
    assert [channel["name"] for channel in again["channels"]] == _NAMES


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("cell 7.v2.OME.TIF", "cell 7.v2_"),
        ('C:\\data/../a"\r\nX: é.nii.gz', "a_  X_ é_"),
        ("0.25", "0.25_"),
        ("", ""),
    ],
)
def test_a_download_s_name_begins_with_the_input_s(finished, name, stem):
    values = counting(5, 6)
    get = finished(samples.npy(values), Output(values, "", (Along(0), Along(1))), name=name)
    for path, ending in (
        ("/mean.ome.tif", "mean.ome.tif"),
        ("/mean.npy", "mean.npy"),
        (".h5", "results.h5"),
    ):
        header = get(path).headers["content-disposition"]
        assert unquote(header.partition("=")[2].strip('"').removeprefix("utf-8''")) == stem + ending


def test_channels_in_colour_stay_channels_in_ome_tiff(gateway):
    values = counting(2, 5, 6, 3)
    notes = {"axes": "CYXS", "Channel": {"Name": ["a", "b"]}}
    file = gateway.upload(samples.tiff(values, ome=True, photometric="rgb", metadata=notes))
    again = gateway.upload(gateway.get(file, "", "ome.tif").content)
    equal(gateway.array(again), np.moveaxis(values, -1, 1).reshape(6, 5, 6))
    names = [channel["name"] for channel in again["arrays"][0]["channels"]]
    assert (again["arrays"][0]["axes"], names[2:4]) == ("CYX", ["a blue", "b red"])
    with tifffile.TiffFile(io.BytesIO(gateway.get(file, "", "tif").content)) as for_imagej:
        assert for_imagej.imagej_metadata["Labels"] == names


def _nexus(file):
    file["entry/counts"], file["entry/angle"] = [5, 6, 7], [1.0, 2.0, 4.0]
    file["entry"].attrs.update(signal="counts", axes="angle")
    file["entry/angle"].attrs["units"] = "deg"


@pytest.mark.parametrize(
    ("content", "select", "heading", "positions"),
    [
        (b"t [s],y\n1,5\n2,6\n4,7\n", None, "t [s]", [1, 1.5, 2, 3, 4, 5]),
        (b"k,y,z\n9,5,1\n8,6,0\n6,7,2\n", "z", "k", [9, 8.5, 8, 7, 6, 5]),
        (samples.hdf5(_nexus), "entry/counts", "angle [deg]", [1, 1.5, 2, 3, 4, 5]),
        (samples.lvm(np.ones((3, 2))), "ai1", "x [s]", [2, 2.25, 2.5, 2.75, 3, 3.25]),
    ],
    ids=["table", "column", "nexus", "lvm"],
)
def test_a_signal_s_axis_reaches_its_result(finished, content, select, heading, positions):
    get = finished(content, Output(counting(6), "", (Along(0, 0.5),)), select)
    names, *numbers = rows(get("/mean.csv"))
    assert names == [heading, "mean"]
    equal(np.array(numbers, np.float32).T, [positions, counting(6)])
    with h5py.File(opened(get(".h5"))) as file:
        equal(file["mean"].dims[0][heading], positions)
    variables = scipy.io.loadmat(opened(get(".mat")), simplify_cells=True)
    equal(variables["geometry"]["mean"]["positions"], positions)


def test_a_table_used_as_a_picture_has_no_signal_axis(finished):
    get = finished(b"1 5\n2 6\n4 7\n", Output(counting(3, 2), "", (Along(0), Along(1))))
    equal(np.array(rows(get("/mean.csv")), np.float32), counting(3, 2))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i8", "?"])
def test_csv_gives_back_every_digit(gateway, dtype):
    values = (np.random.default_rng(0).normal(size=(2, 3, 5)) * 1000).astype(dtype)
    reply = gateway.get(gateway.upload(samples.npy(values)), extension="csv")
    equal(np.loadtxt(opened(reply), delimiter=",").astype(dtype), values.reshape(6, 5))


def test_complex_values_are_magnitudes_in_pictures_and_tables(finished):
    values = np.array([[3 + 4j, 1j], [-2, 0]], np.complex64)
    get = finished(samples.npy(values), Output(values, "", (Along(0), Along(1))))
    equal(tifffile.imread(opened(get("/mean.tif"))), [[5, 1], [2, 0]])
    equal(np.array(rows(get("/mean.csv")), float), [[5, 1], [2, 0]])
    equal(h5py.File(opened(get(".h5")))["mean"], values)
    equal(scipy.io.loadmat(opened(get(".mat")))["mean"], values)


def test_names_stay_text(gateway):
    table = samples.xlsx(data=[[" =A1+1", "@cmd", 'a,"b"', "x;=1"], [1, 2, 3, 4], [5, 6, 7, 8]])
    file = gateway.upload(table, '../a"\r\nSet-Cookie: b\0.xlsx')
    assert file["name"] == '../a"  Set-Cookie: b .xlsx'
    reply = gateway.get(file, extension="csv")
    assert reply.text.startswith('''"'=A1+1","'@cmd","a,""b""","x;=1"\n''')
    assert reply.headers["content-disposition"] == 'attachment; filename="array.csv"'


def test_a_unit_cannot_add_to_imagej_s_notes(gateway):
    def fill(file):
        file["a"] = counting(5, 6)
        file["a"].attrs.update(spacing=[2, 2], spacing_units=["m\nimages=9"] * 2)

    reply = gateway.get(gateway.upload(samples.hdf5(fill)), extension="tif")
    assert tifffile.TiffFile(opened(reply)).imagej_metadata["images"] == 1


def test_the_preview_of_a_stack_is_its_middle_picture(gateway):
    stack = np.zeros((3, 2, 2))
    stack[1] = [[-1, 3], [np.nan, 0]]
    reply = gateway.get(gateway.upload(samples.npy(stack)), extension="png")
    equal(Image.open(opened(reply)), [[0, 255], [0, 64]])


def test_the_preview_of_a_signal_keeps_a_lone_peak(gateway):
    signal = np.zeros(100_000)
    signal[25_001], signal[70_000:80_000] = 1, np.nan
    reply = gateway.get(gateway.upload(samples.npy(signal)), extension="png")
    ink = np.asarray(Image.open(opened(reply)).convert("L")) < 255
    assert np.flatnonzero(ink[20]).mean() == pytest.approx(204, abs=2)
    assert not ink[:, 570:620].any()


def test_downloads_leave_nothing_behind(gateway, finished):
    get = finished(b"1 2 3", Output(counting(3), "", (Along(0),)))
    assert get("/mean.npy", headers={"Range": "bytes=9999-"}).status_code == 416
    assert get("/mean.gif").json()["code"] == "unknown_format"
    assert get("/other.npy").json()["code"] == "unknown_array"
    assert not gateway.leftovers()
