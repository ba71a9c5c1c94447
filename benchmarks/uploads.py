"""What uploads cost the gateway: `python -m benchmarks.uploads [--megabytes 1024]`."""

import argparse
import io
import os
import shutil
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import httpx
import nibabel
import numpy as np
import psutil
import pydicom
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from store.database import Database
from store.settings import Settings

_MB = 1 << 20
_TINY = np.zeros((7, 11), np.uint8)
_SIDE = 1 << 20


def _written(write: Callable[[Any], object]) -> bytes:
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def _huge_npy() -> bytes:
    header = {"descr": "<f8", "fortran_order": False, "shape": (_SIDE, _SIDE)}
    return _written(lambda stream: np.lib.format.write_array_header_1_0(stream, header))


def _huge_zip(name: str, content: Callable[[], bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, content())
    return stream.getvalue()


def _huge_tiff() -> bytes:
    stream = io.BytesIO(_written(lambda out: tifffile.imwrite(out, _TINY, metadata=None)))
    with tifffile.TiffFile(stream) as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(_SIDE)
    return stream.getvalue()


def _huge_png() -> bytes:
    content = _written(lambda stream: Image.fromarray(_TINY).save(stream, "PNG"))
    header = b"IHDR" + struct.pack(">II", _SIDE, _SIDE) + content[24:29]
    return content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]


def _huge_picture(kind: str, layout: str, side: int) -> bytes:
    content = _written(lambda stream: Image.fromarray(_TINY).save(stream, kind))
    sizes = _TINY.shape if kind == "JPEG" else _TINY.shape[::-1]
    return content.replace(struct.pack(layout, *sizes), struct.pack(layout, side, side), 1)


def _huge_mat() -> bytes:
    content = _written(lambda stream: scipy.io.savemat(stream, {"a": _TINY}))
    return content.replace(struct.pack("<ii", *_TINY.shape), struct.pack("<ii", _SIDE, _SIDE), 1)


def _huge_hdf5() -> bytes:
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("data", (_SIDE, _SIDE), "f4", chunks=(64, 64))
    return stream.getvalue()


def _huge_dicom() -> bytes:
    header = pydicom.Dataset()
    header.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    header.set_pixel_data(_TINY, "MONOCHROME2", 8)
    header.Rows = header.Columns = header.NumberOfFrames = 60_000
    return _written(lambda stream: header.save_as(stream, enforce_file_format=True))


def _huge_nifti() -> bytes:
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    return _written(header.write_to)


def _huge_mrc() -> bytes:
    return (struct.pack("<4i", *(30_000,) * 3, 2).ljust(208, b"\0") + b"MAP DD").ljust(1024, b"\0")


def _huge_fits() -> bytes:
    header = fits.PrimaryHDU(_TINY).header
    header.update(NAXIS1=_SIDE, NAXIS2=_SIDE)
    return str(header.tostring()).encode()


def _huge_workbook() -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", '<worksheet><dimension ref="A1:XFD1048576"/>')
    return stream.getvalue()


HUGE_HEADERS: dict[str, Callable[[], bytes]] = {
    "npy": _huge_npy,
    "npz": partial(_huge_zip, "arr_0.npy", _huge_npy),
    "tiff": _huge_tiff,
    "zip": partial(_huge_zip, "frame.tif", _huge_tiff),
    "png": _huge_png,
    "jpeg": partial(_huge_picture, "JPEG", ">HH", 65_000),
    "bmp": partial(_huge_picture, "BMP", "<ii", _SIDE),
    "pgm": lambda: f"P5 {_SIDE} {_SIDE} 255\n".encode(),
    "mat": _huge_mat,
    "hdf5": _huge_hdf5,
    "dicom": _huge_dicom,
    "nifti": _huge_nifti,
    "mrc": _huge_mrc,
    "fits": _huge_fits,
    "xlsx": _huge_workbook,
}
"""Files of a few kilobytes that declare from 4 GB to 200 TB."""


@contextmanager
def _gateway(folder: Path) -> Iterator[tuple[httpx.Client, psutil.Process]]:
    Database(Settings(data=folder, database_url=None).database).migrate()
    environment = {key: value for key, value in os.environ.items() if not key.startswith("BPINN_")}
    # Uploads never touch the broker, so none is started.
    environment |= {"BPINN_API_KEY": "key", "BPINN_BROKER_URL": f"redis+socket://{folder}/none"}
    environment["BPINN_LOG_LEVEL"] = "warning"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = ["-m", "bpinn", "gateway", "--data", str(folder), "--fd", str(listener.fileno())]
        process = subprocess.Popen(
            [sys.executable, *command], env=environment, pass_fds=[listener.fileno()]
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        headers = {"X-API-Key": "key"}
        with httpx.Client(base_url=url, headers=headers, timeout=600, trust_env=False) as http:
            http.get("/healthz").raise_for_status()
            yield http, psutil.Process(process.pid)
    finally:
        process.terminate()
        process.wait()


def _timed(send: Callable[[], httpx.Response], status: int) -> float:
    started = time.perf_counter()
    reply = send()
    if reply.status_code != status:
        raise RuntimeError(f"expected {status}, got {reply.status_code}: {reply.text}")
    return time.perf_counter() - started


def _refusals(http: httpx.Client) -> None:
    """Each is its format's first upload, so it includes loading the library."""
    seconds = {
        name: _timed(partial(http.post, "/v1/files", content=make()), 413)
        for name, make in HUGE_HEADERS.items()
    }
    small = _written(lambda stream: tifffile.imwrite(stream, np.ones((256, 256), np.uint16)))
    send = partial(http.post, "/v1/files", content=small)
    usual = statistics.median(_timed(send, 201) for _ in range(21))
    print(f"A 256x256 TIFF is accepted in {usual * 1e3:.0f} ms (median of 21).")
    for name, taken in seconds.items():
        print(f"  huge {name:6} refused in {taken * 1e3:4.0f} ms, {taken / usual:4.1f} times that")


def _memory(gateway: psutil.Process) -> tuple[int, int]:
    """Of the gateway, and of all its decoding processes together."""
    below = 0
    for child in gateway.children(recursive=True):
        with suppress(psutil.Error):
            below += child.memory_info().rss
    return gateway.memory_info().rss, below


def _large_upload(http: httpx.Client, gateway: psutil.Process, path: Path, *, form: bool) -> None:
    started = time.perf_counter()
    with Path(shutil.copyfile(path, path.with_name("copy"))).open("rb") as copy:
        os.fsync(copy.fileno())
    copying = time.perf_counter() - started
    path.with_name("copy").unlink()
    readings = [_memory(gateway)]
    with path.open("rb") as stream, ThreadPoolExecutor(1) as pool:
        chunks = iter(partial(stream.read, _MB), b"")
        body: dict[str, Any] = {"files": {"file": stream}} if form else {"content": chunks}
        upload = pool.submit(_timed, partial(http.post, "/v1/files", **body), 201)
        while wait([upload], 0.01).not_done:
            readings.append(_memory(gateway))
    own, decoders = (np.max(readings, axis=0) - readings[0]) / _MB
    print(
        f"{path.name}, {path.stat().st_size / _MB:.0f} MiB, {'form' if form else 'chunked'}: "
        f"gateway +{own:.0f} MiB, decoder +{decoders:.0f} MiB, {upload.result():.1f} s, "
        f"{upload.result() / copying:.1f} times a copy with fsync"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1024)
    frames = parser.parse_args().megabytes // 2
    frame = np.random.default_rng(0).integers(0, 4096, (1024, 1024), np.uint16)
    stack = np.broadcast_to(frame, (frames, *frame.shape))
    with tempfile.TemporaryDirectory() as name, _gateway(folder := Path(name)) as (http, gateway):
        _refusals(http)
        tifffile.imwrite(folder / "stack.tif", iter(stack), shape=stack.shape, dtype=stack.dtype)
        _large_upload(http, gateway, folder / "stack.tif", form=False)
        _large_upload(http, gateway, folder / "stack.tif", form=True)
        with h5py.File(folder / "stack.h5", "w") as file:
            dataset = file.create_dataset("data", stack.shape, stack.dtype, chunks=(1, 512, 512))
            for index in range(frames):
                dataset[index] = frame
        _large_upload(http, gateway, folder / "stack.h5", form=False)


if __name__ == "__main__":
    main()
