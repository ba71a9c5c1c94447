"""NumPy's NPZ, and the sparse matrix that `scipy.sparse.save_npz` keeps in one."""

import zipfile
from functools import partial

import scipy.sparse

from store.formats.base import Array
from store.formats.readers import npy, sparse
from store.formats.source import Source


def read(source: Source) -> list[Array]:
    archive = source.cleanup.enter_context(zipfile.ZipFile(source.path))
    members = archive.infolist()
    source.require_members(len(members))
    arrays = [
        npy.declare(source, m.filename.removesuffix(".npy"), partial(archive.open, m), m.file_size)
        for m in members
    ]
    kinds = {array.name: array.dtype.kind for array in arrays}
    if kinds.get("format") in ("S", "U") and {"data", "shape"} <= kinds.keys():
        source.require_bytes(sum(array.nbytes for array in arrays))
        return [sparse.declare(source, "data", scipy.sparse.load_npz(source.path))]
    return arrays
