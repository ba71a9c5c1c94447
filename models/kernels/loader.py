"""Compile a C file of this folder for this processor when it is first needed, and cache it."""

import ctypes
import hashlib
import logging
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from models.kernels import disk_cache

_log = logging.getLogger(__name__)
_TYPES = {torch.float32: "float", torch.float64: "double"}
_FLAGS = ("-O3", "-shared", "-fPIC", "-fno-math-errno", "-fopenmp-simd")
# The first that compiles is taken. Only GCC's OpenMP shares its threads with torch.
_OPTIONS = ("-fopenmp -march=native", "-fopenmp", "-march=native", "")
_PROTOTYPE = re.compile(r"^(void|int64_t) (\w+)\(([^)]*)\)", re.MULTILINE)
_SCALARS = {"void": None, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
_CPU_INFO = Path("/proc/cpuinfo")
# The lines that -march=native depends on, for x86 and for ARM.
_CPU_MODEL = re.compile(r"^(?:vendor_id|cpu family|model|flags|Features|CPU part)\s*:.*", re.M)
_WORK_PER_THREAD = 1 << 15
"""In values. For fewer, waking a thread takes longer than the work."""


class Kernels:
    """A library whose functions have the signatures that its source declares."""

    def __init__(self, library: bytes, source: str) -> None:
        # From a copy of its own, which nothing that later happens to the cache can change.
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "kernel.so")
            path.write_bytes(library)
            self._library = ctypes.CDLL(str(path))
        for result, name, parameters in _PROTOTYPE.findall(source):
            if (function := getattr(self._library, name, None)) is None:
                continue  # The preprocessor left it out.
            function.restype = _SCALARS[result]
            function.argtypes = [
                ctypes.c_void_p if "*" in parameter else _SCALARS[parameter.split()[0]]
                for parameter in parameters.split(",")
            ]

    def call(self, name: str, *arguments: Tensor | bytes | float | None) -> int:
        assert all(a.is_contiguous() and a.is_cpu for a in arguments if isinstance(a, Tensor))
        values = (a.data_ptr() if isinstance(a, Tensor) else a for a in arguments)
        return getattr(self._library, name)(*values) or 0


@cache
def compiled(name: str, dtype: torch.dtype, lanes: int = 1) -> Kernels | None:
    """With REAL and LANES defined. None if there is no compiler that can build it."""
    if dtype not in _TYPES:
        return None
    path, compiler = Path(__file__).with_name(f"{name}.c"), os.environ.get("CC") or "cc"
    source = path.read_text(encoding="utf-8")
    command = [*shlex.split(compiler), *_FLAGS, f"-DREAL={_TYPES[dtype]}", f"-DLANES={lanes}"]
    key = f"{name}-{_fingerprint(source, command)}.kernel"
    if library := disk_cache.read(key):
        with suppress(OSError):  # It may need a system library that has since been removed.
            return Kernels(library, source)
    for options in _OPTIONS:
        try:
            library = _build([*command, *options.split(), str(path)])
            kernels = Kernels(library, source)
        except (OSError, subprocess.SubprocessError) as error:
            failure = error
            if isinstance(error, subprocess.TimeoutExpired):
                break  # A busy moment must not leave a slower build in the cache.
        else:
            disk_cache.write(key, library)
            return kernels
    _log.info("%s was not compiled, so torch does its work: %s", path.name, failure)
    return None


def _build(command: list[str]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        subprocess.run([*command, "-o", library], check=True, capture_output=True, timeout=60)
        return library.read_bytes()


def _fingerprint(source: str, command: list[str]) -> str:
    """Of all that shapes the library. Asking the compiler for its version would start it."""
    programs = [Path(found).resolve() for found in map(shutil.which, command) if found]
    compiler = [(str(path), path.stat().st_size, path.stat().st_mtime) for path in programs]
    system = (platform.system(), platform.machine(), platform.libc_ver())
    parts = (source, command, _OPTIONS, compiler, system, _processor())
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _processor() -> list[str]:
    """Its model and features, or else the machine's name: a cluster's nodes share one home."""
    with suppress(OSError):
        if lines := _CPU_MODEL.findall(_CPU_INFO.read_text(encoding="utf-8")):
            return sorted(set(lines))
    return [platform.node()]


def threads_for(work: int) -> int:
    return max(1, min(torch.get_num_threads(), work // _WORK_PER_THREAD))
