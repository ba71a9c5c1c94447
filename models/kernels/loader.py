"""Compile a C file of this folder for this processor, when it is first needed."""

import ctypes
import logging
import os
import re
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

_log = logging.getLogger(__name__)
_TYPES = {torch.float32: "float", torch.float64: "double"}
_FLAGS = ("-O3", "-shared", "-fPIC", "-fno-math-errno", "-fopenmp-simd")
# The first that compiles is taken. Only GCC's OpenMP shares its threads with torch.
_OPTIONS = ("-fopenmp -march=native", "-fopenmp", "-march=native", "")
_PROTOTYPE = re.compile(r"^(void|int64_t) (\w+)\(([^)]*)\)", re.MULTILINE)
_SCALARS = {"void": None, "int64_t": ctypes.c_int64, "double": ctypes.c_double}
_WORK_PER_THREAD = 1 << 15
"""In values. For fewer, waking a thread takes longer than the work."""


class Kernels:
    """A library whose functions have the signatures that its source declares."""

    def __init__(self, library: str, source: str) -> None:
        self._library = ctypes.CDLL(library)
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
    source, compiler = Path(__file__).with_name(f"{name}.c"), os.environ.get("CC") or "cc"
    command = [*shlex.split(compiler), *_FLAGS, f"-DREAL={_TYPES[dtype]}", f"-DLANES={lanes}"]
    for options in _OPTIONS:
        try:
            with tempfile.TemporaryDirectory() as folder:
                library = str(Path(folder, "kernel.so"))
                arguments = [*command, *options.split(), str(source), "-o", library]
                subprocess.run(arguments, check=True, capture_output=True, timeout=60)
                return Kernels(library, source.read_text(encoding="utf-8"))
        except (OSError, subprocess.SubprocessError) as error:
            failure = error
    _log.info("%s was not compiled, so torch does its work: %s", source.name, failure)
    return None


def threads_for(work: int) -> int:
    return max(1, min(torch.get_num_threads(), work // _WORK_PER_THREAD))
