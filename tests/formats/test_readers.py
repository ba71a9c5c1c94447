"""What each format means, beyond its samples: scaling, axes, nesting and stacks."""

import imagecodecs
import nibabel
import numpy as np
import pytest
import scipy.sparse
import tifffile
from astropy.io import fits
from PIL import Image
from pydicom import uid

from store.tables import File
from tests.formats import samples

RAMP = np.arange(30, dtype=np.uint16).reshape(5, 6)
VOLUME = np.arange(60, dtype=np.uint16).reshape(2, 5, 6)
RGB = np.arange(90, dtype=np.uint8).reshape(5, 6, 3)
equal = np.testing.assert_array_equal


def codes(file):
    return {warning["code"] for warning in file["warnings"]}


@pytest.mark.parametrize("write", [samples.mat5, samples.mat73])
def test_matlab_variables_come_out_as_in_matlab(gateway, write):
    matrix = scipy.sparse.csc_array(np.array([[0, 2.0, 0], [3, 0, 4]]))
    cells = [RAMP, VOLUME]
    if write is samples.mat5:
        cells = np.fromiter(cells, object)
    row = np.array([[1 + 2j, 3 - 4j, 5j]])
    file = gateway.upload(write({"s": {"in": {"row": row}, "cells": cells}, "H": matrix}))
    equal(gateway.array(file, "s/in/row"), row)
    equal(gateway.array(file, "s/cells/0"), RAMP)
    equal(gateway.array(file, "s/cells/1"), VOLUME)
    equal(gateway.backend.files.sparse(file["id"], "H").toarray(), matrix.toarray())
    assert gateway.backend.files.sparse(file["id"], "s/cells/0") is None
    refusal = gateway.get(file).json()
    assert refusal["code"] == "select_needed"
    assert "'s/cells/1' (2x5x6)" in refusal["detail"]


def test_the_only_large_array_is_taken_and_links_inside_a_file_work(gateway):
    def fill(file):
        file["raw/frames"], file["raw/exposure"], file["raw/title"] = VOLUME, 0.5, "words"
        file["entry/hard"] = file["raw/frames"]
        file["entry/soft"] = samples.h5py.SoftLink("/raw/frames")
        file["entry/dangling"] = samples.h5py.SoftLink("/nothing")
        file["entry/up"] = file["/"]

    file = gateway.upload(samples.hdf5(fill))
    for select in ("", "/raw/frames", "entry/hard", "entry/soft"):
        equal(gateway.array(file, select), VOLUME)
    assert gateway.array(file, "raw/exposure") == 0.5


def test_dicom_is_rescaled_and_not_inverted(gateway):
    rescale = {"RescaleSlope": 0.5, "RescaleIntercept": -1024}
    equal(gateway.read(samples.dicom(VOLUME, colours="MONOCHROME1", **rescale)), VOLUME / 2 - 1024)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
def test_dicom_colour(gateway, syntax):
    equal(gateway.read(samples.dicom(RGB, syntax, "RGB")), RGB)


def test_nifti_and_fits_are_scaled(gateway):
    image = nibabel.Nifti1Image(VOLUME, np.eye(4))
    image.header.set_slope_inter(2.5, -3)
    equal(gateway.read(image.to_bytes()), VOLUME * 2.5 - 3)
    unit = fits.PrimaryHDU(RAMP.astype(np.int16))
    unit.header.update(BSCALE=0.5, BZERO=10, BLANK=7)
    equal(gateway.read(samples.fits_file(unit)), np.where(RAMP == 7, np.nan, RAMP / 2 + 10))


def test_fits_extensions_and_columns(gateway):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2, 3])], name="SPEC")
    units = fits.PrimaryHDU(), fits.ImageHDU(RAMP, name="SCI"), table
    file = gateway.upload(samples.fits_file(*units))
    for select in ("HDU1", "1", "SCI"):
        equal(gateway.array(file, select), RAMP)
    equal(gateway.array(file, "SPEC/flux"), [1, 2, 3])


def test_deep_pictures_keep_their_counts(gateway):
    deep = RGB.astype(np.uint16) * 700
    equal(gateway.read(bytes(imagecodecs.png_encode(deep))), deep)
    equal(gateway.read(b"P5 6 5 4095\n" + RAMP.astype(">u2").tobytes()), RAMP)
    equal(gateway.read(b"P2\n3 2\n15\n0 1 2\n13 14 15\n"), [[0, 1, 2], [13, 14, 15]])
    equal(gateway.read(samples.pillow(RAMP > 9, "PNG")), RAMP > 9)


def test_a_png_palette_is_applied(gateway):
    image = Image.fromarray(np.array([[0, 1], [1, 2]], np.uint8))
    image.putpalette([200, 200, 200, 7, 7, 7, 90, 90, 90])
    equal(gateway.read(samples.written(lambda s: image.save(s, "PNG"))), [[200, 7], [7, 90]])


_OME = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 3}
_IMAGEJ = {"resolution": (10, 5), "metadata": {"axes": "ZYX", "unit": "nm", "spacing": 3}}


@pytest.mark.parametrize(
    ("content", "axes", "unit"),
    [
        (samples.tiff(VOLUME, ome=True, metadata=_OME), "ZYX", "µm"),
        (samples.tiff(VOLUME, imagej=True, **_IMAGEJ), "ZYX", "nm"),
        (samples.dicom(VOLUME, PixelSpacing=[0.2, 0.1], SpacingBetweenSlices=3), "ZYX", "mm"),
        (samples.mrc(VOLUME, (0.1, 0.2, 3)), "ZYX", "Å"),
        (samples.nifti(VOLUME, zooms=(0.1, 0.2, 3)), "XYZ", "mm"),
    ],
    ids=["ome", "imagej", "dicom", "mrc", "nifti"],
)
def test_axes_and_pixel_size(gateway, content, axes, unit):
    (array,) = gateway.upload(content)["arrays"]
    assert (array["axes"], array["spacing_units"]) == (axes, [unit] * 3)
    steps = dict(zip(axes, array["spacing"], strict=True))
    assert steps == pytest.approx({"X": 0.1, "Y": 0.2, "Z": 3})


def test_a_screen_resolution_is_no_pixel_size(gateway):
    (array,) = gateway.upload(samples.pillow(RAMP, "TIFF", dpi=(96, 96)))["arrays"]
    assert array["spacing"] == [0, 0]


def pages(*frames, **options):
    def write(stream):
        with tifffile.TiffWriter(stream) as writer:
            for frame in frames:
                writer.write(frame, **options)

    return samples.written(write)


def test_tiff_pages(gateway):
    equal(gateway.read(pages(*VOLUME)), VOLUME)
    twice = gateway.upload(pages(RGB, RAMP, metadata=None))
    equal(gateway.array(twice), RGB)
    equal(gateway.array(twice, "1"), RAMP)
    assert codes(twice) == {"several_renditions"}
    assert gateway.get(gateway.upload(pages(RAMP, RAMP[1:]))).json()["code"] == "select_needed"


def test_a_zip_is_a_stack_in_natural_order(gateway):
    members = {
        "scan/f10.tif": samples.tiff(RAMP + 10),
        "scan/F2.npy": samples.npy(RAMP + 2.5),
        "scan/f1.png": samples.pillow(RAMP + 1, "PNG"),
        "scan/settings.par": 'gain = 3\nsteps = 4\nmode = "fast"\nspeed = 2\nbins = 1\n',
        "scan/readme.txt": "Taken on Monday",
        "__MACOSX/scan/._f1.png": b"\0\5\26\7",
    }
    file = gateway.upload(samples.zipped(members))
    equal(gateway.array(file), [RAMP + 1, RAMP + 2.5, RAMP + 10])
    equal(gateway.array(file, "scan/f10.tif"), RAMP + 10)
    assert codes(file) == {"members_skipped"}


def test_a_zip_of_npy_files_is_a_stack_and_an_npz_is_not(gateway):
    frames = {f"{index}.npy": samples.npy(frame) for index, frame in enumerate(VOLUME)}
    equal(gateway.read(samples.zipped(frames)), VOLUME)
    file = gateway.upload(samples.written(lambda s: np.savez(s, g=RAMP, f=RAMP + 1)))
    assert [array["name"] for array in file["arrays"]] == ["g", "f"]


def test_a_zip_of_tables_gives_a_stack_of_signals(gateway):
    members = {f"run{n}.csv": f"t,y\n0,{n}\n1,{n + 4}\n3,{n + 2}\n" for n in (1, 2)}
    file = gateway.upload(samples.zipped(members))
    assert gateway.array(file, "y").tolist() == [[1, 5, 3], [2, 6, 4]]
    assert gateway.backend.files.signal(file["id"], "run2.csv").tolist() == [2, 6, 4]


def test_a_zip_never_drops_a_frame_in_silence(gateway):
    whole = samples.tiff(RAMP)
    damaged = samples.zipped({"1.tif": whole, "2.tif": whole[:-20], "3.tif": whole})
    assert "2.tif" in gateway.refusal(damaged, 422, "unreadable_file")
    uneven = gateway.upload(samples.zipped({"1.tif": whole, "2.tif": samples.tiff(RAMP.T)}))
    assert codes(uneven) == {"not_stacked"}
    equal(gateway.array(uneven, "2.tif"), RAMP.T)


def test_a_file_stored_by_a_later_release_is_not_misread(gateway):
    file = gateway.upload(samples.npy(RAMP))
    with gateway.backend.database.transaction() as session:
        row = session.get(File, file["id"])
        row.arrays = [{**row.arrays[0], "format_version": 2}]
    assert gateway.get(file).json()["code"] == "newer_file"


def test_spaces_in_an_lvm_are_neither_a_column_nor_a_row(gateway):
    values = np.arange(6.0).reshape(3, 2)
    content = samples.lvm(values).replace(b"Comment", b"Comment ") + b"\r\n   \r\n"
    np.testing.assert_array_equal(gateway.read(content), values)
