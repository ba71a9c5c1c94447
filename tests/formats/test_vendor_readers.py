"""Instrument makers' formats: scenes, scale, optics and scans."""

import json
import pickle
import struct

import imagecodecs
import numpy as np
import pytest

from tests.formats import samples, vendor_samples
from tests.formats.kinds import KINDS

STACK = np.random.default_rng(0).integers(1, 4000, (3, 20, 24)).astype(np.uint16)
RGB = np.random.default_rng(1).integers(0, 255, (2, 5, 8, 3)).astype(np.uint8)
equal = np.testing.assert_array_equal


def codes(file):
    return [warning["code"] for warning in file["warnings"]]


def stated(fields):
    return {key: value for key, value in fields.items() if value}


@pytest.mark.parametrize(
    ("content", "second"),
    [
        (
            lambda: vendor_samples.czi(
                [
                    (
                        plane + scene,
                        {"plane": {"Z": z}, "scene": scene, "location": (900 * scene, -7)},
                    )
                    for scene in (0, 1)
                    for z, plane in enumerate(STACK)
                ]
            ),
            "1",
        ),
        (lambda: vendor_samples.nd2(np.stack([STACK, STACK + 1]), ("left", "right")), "right"),
        (lambda: vendor_samples.lif([("cell", STACK), ("cell", STACK + 1)]), "cell (2)"),
        (
            lambda: samples.zipped(
                vendor_samples.zarr_members({"A/2/0": STACK, "A/10/0": STACK + 1})
            ),
            "A/10/0",
        ),
    ],
    ids=["czi", "nd2", "lif", "zarr"],
)
def test_the_first_scene_is_taken_unless_another_is_selected(gateway, content, second):
    file = gateway.upload(content())
    equal(gateway.array(file), STACK)
    for select in ("1", second):
        equal(gateway.array(file, select), STACK + 1)
    assert codes(file) == ["several_series"]


def test_czi_tiles_are_put_in_place_and_gaps_are_not_measured(gateway):
    tiles = [(STACK[0], {"location": (-4, 0)}), (STACK[1], {"location": (16, 0)})]
    equal(
        gateway.read(vendor_samples.czi(tiles)),
        np.hstack([STACK[0, :, :20], STACK[1]]),
        strict=True,
    )
    file = gateway.upload(vendor_samples.czi([*tiles, (STACK[2], {"location": (-4, 20)})]))
    equal(gateway.array(file)[20:], np.hstack([STACK[2], np.full((20, 20), np.nan)]))
    assert codes(file) == ["not_acquired"]


def test_a_czi_s_pyramid_is_passed_over(gateway):
    content = vendor_samples.czi([(STACK[0], {}), (STACK[1, :10, :12], {})])
    for axis, size in ((b"X", 12), (b"Y", 10)):  # The second tile becomes a copy at half the scale.
        whole, half = (struct.pack("<4sii", axis, 0, size * zoom) for zoom in (1, 2))
        content = content.replace(whole, half)
    equal(gateway.read(content), STACK[0])


@pytest.mark.parametrize("plane", [STACK[0], np.tile(RGB[0], (4, 3, 1))], ids=["grey", "colour"])
def test_a_czi_in_jpeg_xr(gateway, plane):
    plane = np.sort(plane, axis=1) // 64
    content = bytearray(vendor_samples.czi([(plane, {})]))
    packed = imagecodecs.jpegxr_encode(plane, level=1.0)
    block, directory = content.index(b"ZISRAWSUBBLOCK"), content.index(b"ZISRAWDIRECTORY")
    start = content.index(plane.tobytes())
    assert len(packed) <= plane.nbytes
    content[start : start + len(packed)] = packed
    struct.pack_into("<q", content, block + 40, len(packed))
    for entry in (block + 48, directory + 160):
        struct.pack_into("<i", content, entry + 18, 4)
    equal(gateway.read(bytes(content)), plane)


def test_czi_scale_and_channel_names(gateway):
    tiles = [(plane, {"plane": {"C": c}}) for c, plane in enumerate(STACK[:2])]
    about = {"channel_names": {0: "DAPI", 1: "GFP"}, "scale_x": 1e-7, "scale_y": 2e-7}
    (array,) = gateway.upload(vendor_samples.czi(tiles, "zstd0:", **about))["arrays"]
    assert (array["axes"], array["spacing"]) == ("CYX", pytest.approx([0, 0.2, 0.1]))
    assert [channel["name"] for channel in array["channels"]] == ["DAPI", "GFP"]


def test_colours_come_out_as_rgb(gateway):
    blue_first = np.ascontiguousarray(RGB[..., ::-1])
    equal(gateway.read(vendor_samples.czi_stack(blue_first)), RGB)
    equal(gateway.read(vendor_samples.lif([("a", blue_first)], colours=(3, 2, 1))), RGB)


def test_one_part_of_a_split_czi_is_refused(gateway):
    content = bytearray(vendor_samples.czi_stack(STACK))
    content[80] = 1  # The header's number of this part.
    gateway.refusal(bytes(content), 422, "external_reference")


def test_frames_that_an_nd2_never_acquired_are_not_zeros(gateway):
    file = gateway.upload(vendor_samples.nd2(STACK, missing=[2]))
    equal(gateway.array(file), [*STACK[:2], np.full((20, 24), np.nan)])
    assert (codes(file), file["arrays"][0]["spacing"][0]) == (["not_acquired"], 0.25)
    damaged = vendor_samples.nd2(STACK).replace(b"ImageDataSeq|1!", bytes(15), 1)
    assert "frame 1 is damaged" in gateway.refusal(damaged, 422, "unreadable_file")


def test_lif_spacing_and_a_cut_in_a_later_series(gateway):
    content = vendor_samples.lif([("a", STACK), ("b", STACK)])
    assert gateway.upload(content)["arrays"][0]["spacing"] == pytest.approx([0.3, 0.2, 0.1])
    for end in (-1, -STACK.nbytes - 24):
        assert "cut short" in gateway.refusal(content[:end], 422, "unreadable_file")


def test_lif_rows_may_be_padded_and_a_series_unfinished(gateway):
    equal(gateway.read(vendor_samples.lif([("a", STACK[..., :21])])), STACK[..., :21])
    three, nine = (f'NumberOfElements="{n}"'.encode("utf-16-le") for n in (3, 9))
    file = gateway.upload(vendor_samples.lif([("a", STACK), ("b", STACK[:2])]).replace(three, nine))
    equal(gateway.array(file), STACK[:2])
    assert codes(file) == ["series_skipped"]


def test_a_dm_spectrum_has_its_axis(gateway):
    file = gateway.upload(vendor_samples.dm(STACK[0, 0], scales=[(0.5, "eV", -200.0)]))
    axis = gateway.backend.files.array(file["id"], None).geometry.signal_axis
    equal(axis.positions, 100 + 0.5 * np.arange(24))
    scales = [(0.5, "eV", 0.0), (0.2, "µm", 3.0), (0.1, "µm", 4.0)]
    (array,) = gateway.upload(vendor_samples.dm(STACK, scales=scales))["arrays"]
    assert (array["axes"], array["spacing"]) == ("EYX", [0.5, 0.2, 0.1])
    assert array["spacing_units"] == ["eV", "µm", "µm"]


def test_a_txrm_keeps_its_scan(gateway):
    views = np.random.default_rng(2).integers(0, 999, (103, 4, 6)).astype("u2")
    lengths = {"StoRADistance": -20, "DtoRADistance": 60, "PixelSize": 5}
    file = gateway.upload(
        vendor_samples.xradia(views, np.arange(110), views[0] / 2, 110, **lengths)
    )
    equal(gateway.array(file), views)
    assert stated(file["arrays"][0]["scan"]) == {
        "angles_deg": list(range(103)),
        "angles": "angles",
        "flat": "flat",
        "source_to_axis_mm": 20,
        "source_to_detector_mm": 80,
        "detector_spacing_mm": 0.02,
    }
    equal(gateway.array(file, "flat"), views[0] / 2)
    assert (file["arrays"][0]["axes"], codes(file)) == ("AYX", ["not_acquired"])


def test_a_zip_of_xrm_files_is_a_scan(gateway):
    files = {f"{n}.xrm": vendor_samples.xradia(STACK[n : n + 1], [30 * n]) for n in range(3)}
    file = gateway.upload(samples.zipped(files))
    equal(gateway.array(file), STACK)
    equal(gateway.array(file, "angles"), [0, 30, 60])
    assert file["arrays"][0]["scan"]["angles_deg"] == [0, 30, 60]


def test_an_old_office_file_is_not_taken_for_xradia_s(gateway):
    content = vendor_samples.ole({"Workbook": bytes(90)})
    assert ".xls" in gateway.refusal(content, 422, "unknown_format")


def test_ome_zarr_scale_names_and_absent_chunks(gateway):
    members = vendor_samples.zarr_members({"": STACK}, chunks=(2, 8, 8), shards=(2, 16, 16))
    file = gateway.upload(samples.zipped(members))
    equal(gateway.array(file), STACK)
    (array,) = file["arrays"]
    assert (array["axes"], array["spacing"], codes(file)) == ("CYX", [0, 0.2, 0.1], [])
    assert array["channels"][2]["name"] == "dye 2"
    del members["s0/c/0/0/0"]
    assert codes(gateway.upload(samples.zipped(members))) == ["unwritten_data"]
    members["s0/c/0/0/1"] = members["s0/c/0/0/1"][:-9]
    gateway.refusal(samples.zipped(members), 422, "unreadable_file")


def test_plain_zarr_gives_its_arrays(gateway):
    members = vendor_samples.zarr_members({"": STACK}, version=2, under="run.zarr/")
    del members["run.zarr/.zattrs"]
    equal(gateway.read(samples.zipped(members), "s0"), STACK)


def test_zarr_never_unpickles_and_never_leaves_the_zip(gateway):
    members = vendor_samples.zarr_members({"": STACK}, version=2)
    about = json.loads(members["s0/.zarray"])
    for codecs in ({"compressor": {"id": "pickle"}}, {"filters": [{"id": "pickle"}]}):
        changed = {"s0/.zarray": json.dumps(about | codecs), "s0/0.0.0": pickle.dumps(STACK)}
        assert "'pickle'" in gateway.refusal(
            samples.zipped(members | changed), 422, "unreadable_file"
        )
    outside = {".zattrs": members[".zattrs"].replace(b'"s0"', b'"../other.zarr/s0"')}
    gateway.refusal(samples.zipped(members | outside), 422, "external_reference")
    huge = {"s0/.zarray": json.dumps(about | {"shape": [3, 10**6, 10**6]})}
    gateway.refusal(samples.zipped(members | huge), 413, "decoded_too_large")


@pytest.mark.parametrize("name", ["czi zstd", "nd2 lossless", "imaris", "npy bzip2", "npy xz"])
def test_the_limit_on_decoded_size_holds(strict_gateway, name):
    content = KINDS[name].write(np.zeros((2, 250, 250), "u2"))
    assert "BPINN_MAX_DECODED_BYTES" in strict_gateway.refusal(content, 413, "decoded_too_large")


def test_ome_tiff_optics(gateway):
    channels = {
        "Name": ["a", "b"],
        "EmissionWavelength": [520.0, 0.61],
        "PinholeSize": [30.0, 40.0],
    }
    channels |= {
        "EmissionWavelengthUnit": ["nm", "µm"],
        "AcquisitionMode": ["SpinningDiskConfocal"] * 2,
    }
    content = samples.tiff(STACK[:2], ome=True, metadata={"axes": "CYX", "Channel": channels})
    second = gateway.upload(content)["arrays"][0]["channels"][1]
    assert stated(second) == {
        "name": "b",
        "microscope": "confocal",
        "emission_nm": 610,
        "pinhole_um": 40,
    }


_REAL = {
    "CD_s_1_t_3_c_2_z_5.czi": ("LED555", "widefield", 1.2, 1.33, 568, 553),
    "RGB-multichannel.czi": ("Bright", "widefield", 0.9, 1.000293, 0, 0),
    "cluster.nd2": ("5-FAM/pH 9.0", "confocal", 0.95, 1, 525, 488),
    "xz-example.lif": ("FITC", "confocal", 1.3, 1.46, pytest.approx(517, abs=0.1), 488),
    "test_STEM_image.dm3": None,
    "txrm_test_chip_tomo.txrm": None,
}


@pytest.mark.parametrize("name", _REAL)
def test_files_from_real_instruments(gateway, shared_data, name):
    expected = json.loads((shared_data / "vendor/expected.json").read_text())[name]
    content = (shared_data / "vendor" / name).read_bytes()
    file = gateway.upload(content)
    first = file["arrays"][0]
    assert (file["shape"], file["dtype"]) == (expected["shape"], expected["dtype"])
    assert gateway.array(file).mean() == pytest.approx(expected["mean"], rel=1e-12)
    assert first["axes"] == expected.get("axes", first["axes"])
    assert first["scan"]["angles_deg"] == pytest.approx(expected.get("angles_deg", []), abs=1e-3)
    steps = dict(zip(first["axes"], first["spacing"], strict=True))
    for axis, step in zip("XYZ", expected.get("voxel_um_xyz", ()), strict=False):
        assert steps[axis] == step
    for series, shape in expected.get("series", {}).items():
        assert list(gateway.array(file, series).shape) == shape
    assert (tuple(first["channels"][0].values())[:6] if first["channels"] else None) == _REAL[name]
    for end in (200, len(content) // 2, len(content) - 3000):
        assert "cut short" in gateway.refusal(content[:end], 422, "unreadable_file")


@pytest.mark.parametrize(("kind", "axes"), [("Spectrum image", "EYX"), ("Image", "ZYX")])
def test_a_dm_s_wavelengths_are_no_depth(gateway, kind, axes):
    scales = [(0.5, "nm", -800.0), (0.2, "µm", 0.0), (0.1, "µm", 0.0)]
    (array,) = gateway.upload(vendor_samples.dm(STACK, scales=scales, kind=kind))["arrays"]
    assert (array["axes"], array["spacing"]) == (axes, [0.5, 0.2, 0.1])


def test_a_txrm_whose_last_images_are_zeros_is_named(gateway):
    views = np.concatenate([STACK, 0 * STACK[:2]])
    (warning,) = gateway.upload(vendor_samples.xradia(views))["warnings"]
    assert warning["code"] == "unwritten_data"
    assert "2 of its images hold nothing but zeros, first number 4" in warning["message"]


def test_a_zarr_zipped_with_backslashes(gateway):
    members = vendor_samples.zarr_members({"": STACK}, under="run.zarr/")
    file = gateway.upload(samples.zipped({n.replace("/", "\\"): v for n, v in members.items()}))
    equal(gateway.array(file), STACK)
    assert (file["arrays"][0]["axes"], codes(file)) == ("CYX", [])


def test_a_czi_s_damaged_offsets_are_called_damage(gateway):
    content = bytearray(vendor_samples.czi_stack(STACK))
    content[84:112] = b"\xff" * 28  # Where its directory and its description lie.
    assert "damaged" in gateway.refusal(bytes(content), 422, "unreadable_file")
