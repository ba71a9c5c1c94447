"""Every kind of file that gets the round-trip, truncation and damage tests."""

import bz2
import lzma
from functools import partial

from tests.formats import olympus_samples, samples, vendor_samples
from tests.formats.samples import Kind

_SPLIT = "zstd1:ExplicitLevel=1;PreProcess=HiLoByteUnpack"
KINDS = samples.KINDS | {
    "czi": Kind("czi", vendor_samples.czi_stack, "u1 u2 f4", (3,)),
    "czi zstd": Kind("czi", partial(vendor_samples.czi_stack, compression=_SPLIT), "u1 u2", (3,)),
    "nd2": Kind("nd2", vendor_samples.nd2, "u1 u2 f4", (3,)),
    "nd2 lossless": Kind("nd2", partial(vendor_samples.nd2, lossless=True), "u2", (3,)),
    "lif": Kind("lif", lambda a: vendor_samples.lif([("a", a)]), "u1 u2 f4", (3,)),
    "dm3": Kind("dm", partial(vendor_samples.dm, version=3), "u1 i2 u2 u4 f4 c8", (1, 2, 3)),
    "dm4": Kind("dm", vendor_samples.dm, "i4 f4 f8 c8", (1, 2, 3, 4)),
    "txrm": Kind("xrm", vendor_samples.xradia, "u2 f4", (3,)),
    "imaris": Kind("hdf5", vendor_samples.imaris, "u1 u2 f4", (2, 3, 4)),
    "oib": Kind("oib", olympus_samples.oib, "u1 u2", (3,)),
    "oir": Kind("oir", olympus_samples.oir, "u1 u2 f4", (3, 4)),
    "bart": Kind("zip", lambda a: vendor_samples.bart(a=a.T), "c8", (2, 3)),
    "npy bzip2": Kind("npy", lambda a: bz2.compress(samples.npy(a)), "u2 f4", (2, 3)),
    "npy xz": Kind("npy", lambda a: lzma.compress(samples.npy(a), preset=1), "c8", (2,)),
    "nifti xz": Kind("nifti", lambda a: lzma.compress(samples.nifti(a), preset=1), "i2 f4", (3,)),
    "zarr 2": Kind(
        "zarr", partial(vendor_samples.ome_zarr, version=2, chunks=(2, 32, 32)), "u1 u2 f4", (3,)
    ),
    "zarr 3": Kind(
        "zarr", partial(vendor_samples.ome_zarr, under="a.zarr/", chunks=(2, 32, 32)), "i2 f8", (3,)
    ),
}
