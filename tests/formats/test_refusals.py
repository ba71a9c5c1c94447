"""Limits, files that reach outside themselves, and decoders that die."""

import errno
import gzip
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import scipy.sparse

from store.errors import FormatError
from tests.formats import samples
from tests.formats.huge_headers import HUGE_HEADERS

SMALL = np.arange(12, dtype=np.uint16).reshape(3, 4)


@pytest.mark.parametrize("name", HUGE_HEADERS)
def test_a_small_file_that_declares_a_huge_array(gateway, name):
    assert "BPINN_MAX_" in gateway.refusal(HUGE_HEADERS[name](), 413, "decoded_too_large")


@pytest.mark.parametrize(
    ("content", "code", "setting"),
    [
        (bytes(100_001), "too_large", "UPLOAD_BYTES"),
        (iter([bytes(60_000)] * 2), "too_large", "UPLOAD_BYTES"),
        (gzip.compress(samples.npy(np.zeros(30_000))), "decoded_too_large", "DECODED_BYTES"),
        (samples.tiff(np.zeros((6, 5, 5), "u1")), "too_many_pages", "PAGES"),
        (samples.dicom(np.zeros((6, 5, 5), "u1")), "too_many_pages", "PAGES"),
        (samples.zipped({f"{n}.txt": "1" for n in range(6)}), "too_many_members", "MEMBERS"),
    ],
    ids=["declared", "chunked", "decoded", "pages", "frames", "members"],
)
def test_each_limit_names_its_setting(strict_gateway, content, code, setting):
    assert f"BPINN_MAX_{setting}" in strict_gateway.refusal(content, 413, code)
    assert not strict_gateway.leftovers()


def test_a_file_at_the_limits_is_read(strict_gateway):
    assert strict_gateway.read(samples.tiff(np.ones((5, 9, 9), "u1"))).shape == (5, 9, 9)


def test_a_full_disk_is_named(gateway, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(gateway.backend.blobs, "keep", no_room)
    gateway.refusal(samples.npy(SMALL), 507, "storage_full")
    assert not gateway.leftovers()


class _Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(gateway, tmp_path):
    trace = tmp_path / "ran"
    objects = np.array([_Toucher(trace)])
    npz = samples.written(lambda stream: np.savez(stream, fine=SMALL, objects=objects))
    for content in (samples.npy(objects), npz, pickle.dumps(objects)):
        reply = gateway.post(content)
        assert reply.status_code == 422
        assert "pickle" in reply.json()["detail"]
    assert not trace.exists()


def _external_link(file, other):
    file["group/data"] = h5py.ExternalLink(other, "data")


def _external_storage(file, other):
    file.create_dataset("data", (8,), "u1", external=[(other, 0, 8)])


def _virtual(file, other):
    layout = h5py.VirtualLayout(SMALL.shape, SMALL.dtype)
    layout[:] = h5py.VirtualSource(other, "data", SMALL.shape)
    file.create_virtual_dataset("data", layout)


@pytest.mark.parametrize("point", [_external_link, _external_storage, _virtual])
@pytest.mark.parametrize("wrap", ["hdf5", "mat73", "zip"])
def test_hdf5_that_points_at_another_file(gateway, tmp_path, point, wrap):
    (other := tmp_path / "other.h5").write_bytes(samples.KINDS["hdf5"].write(SMALL))
    write = samples.with_matlab_header if wrap == "mat73" else samples.hdf5
    content = write(lambda file: point(file, str(other)))
    if wrap == "zip":
        content = samples.zipped({"a.h5": content, "b.tif": samples.tiff(SMALL)})
    assert "self-contained" in gateway.refusal(content, 422, "external_reference")


def test_a_link_in_a_matlab_group_that_only_a_reference_reaches(gateway, tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["data"] = SMALL

    def fill(file):
        hidden = file.create_group(None)
        hidden["self"] = hidden  # Keeps it in the file, with no name.
        hidden["data"] = h5py.ExternalLink(str(other), "data")
        file.create_dataset("cell", data=[[hidden.ref]], dtype=h5py.ref_dtype)

    gateway.refusal(samples.with_matlab_header(fill), 422, "external_reference")


_OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {}/OME>'
_PLANES = (
    'UUID="urn:uuid:1"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="4" '
    'SizeY="3" SizeZ="2" SizeC="1" SizeT="1"><TiffData FirstZ="0"><UUID FileName="a.tif">'
    'urn:uuid:1</UUID></TiffData><TiffData FirstZ="1"><UUID FileName="b.tif">urn:uuid:2</UUID>'
    "</TiffData></Pixels></Image><"
)


@pytest.mark.parametrize(
    "body", [_PLANES, '><BinaryOnly MetadataFile="b.ome" UUID="urn:uuid:2"/><']
)
def test_ome_with_a_companion(gateway, body):
    content = samples.tiff(SMALL, description=_OME.format(body), metadata=None)
    assert "'b." in gateway.refusal(content, 422, "external_reference")


def test_a_sparse_matrix_with_an_index_out_of_range(gateway):
    matrix = scipy.sparse.csr_array(np.eye(3))
    matrix.indices[1] = 1 << 20
    content = samples.written(lambda stream: scipy.sparse.save_npz(stream, matrix))
    gateway.refusal(content, 422, "unreadable_file")


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"", "empty_file"),
        (np.random.default_rng(0).bytes(3000), "unknown_format"),
        (b"%PDF-1.7\n1 0 obj\n", "unknown_format"),
        (samples.npy(np.array(["a", "b"])), "no_numbers"),
        (samples.npy(np.zeros((0, 3))), "no_numbers"),
        (samples.zipped({}), "no_numbers"),
    ],
    ids=["empty", "noise", "pdf", "words", "no rows", "empty zip"],
)
def test_a_file_with_no_array(gateway, content, code):
    gateway.refusal(content, 422, code)


def test_a_member_s_name_is_never_a_path(gateway, tmp_path):
    members = {f"../../../../../../../..{tmp_path}/a.npy": samples.npy(SMALL)}
    members[f"{tmp_path}/b.npy"] = samples.npy(SMALL)
    assert gateway.read(samples.zipped(members)).shape == (2, 3, 4)
    assert not list(tmp_path.iterdir())


def _decoders():
    helpers = [p for p in psutil.Process().children() if "store.formats.helper" in p.cmdline()]
    return [decoder for helper in helpers for decoder in helper.children()]


@pytest.mark.parametrize("code", ["decoder_timeout", "decoder_crashed"])
def test_a_decoder_that_hangs_or_crashes_fails_only_its_upload(
    gateway, strict_gateway, tmp_path, code
):
    service = strict_gateway if code == "decoder_timeout" else gateway
    # The gateway takes the first bytes from this pipe; the decoder then waits on it for ever.
    os.mkfifo(pipe := tmp_path / "original")
    with ThreadPoolExecutor(1) as pool:
        stuck = pool.submit(service.backend.files.decoder.decode, pipe, "stuck")
        pipe.write_bytes(b"1 2 3")
        for _ in range(3):
            np.testing.assert_array_equal(service.read(samples.npy(SMALL)), SMALL)
        if code == "decoder_crashed":
            min(_decoders(), key=lambda process: process.pid).send_signal(signal.SIGSEGV)
        with pytest.raises(FormatError) as refusal:
            stuck.result(20)
    assert refusal.value.code == code
    np.testing.assert_array_equal(service.read(samples.npy(SMALL)), SMALL)
