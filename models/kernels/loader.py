"""Small C kernels, compiled for this processor when they are first needed.

Each has a twin in torch, so a machine without a compiler loses only speed.
"""

import ctypes
import logging
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

_log = logging.getLogger(__name__)
_TYPES = {torch.float32: "float", torch.float64: "double"}
_FLAGS = ("-O3", "-shared", "-fPIC", "-fno-math-errno", "-fopenmp-simd")
_THREADS = Path(__file__).with_name("threads.c")
_MOST_ARGUMENTS = 5
# For each thread. Python's take longer to wake.
_LEAST_WORK, _LEAST_POOLED_WORK = 1 << 15, 1 << 19


@cache
def compiled(
    source: Path, dtype: torch.dtype, lanes: int = 1, *, threaded: bool = False
) -> ctypes.CDLL | None:
    """With REAL and LANES defined. None if there is no working compiler."""
    if dtype not in _TYPES:
        return None
    compiler = shlex.split(os.environ.get("CC") or "cc")
    command = [*compiler, *_FLAGS, f"-DREAL={_TYPES[dtype]}", f"-DLANES={lanes}", str(source)]
    command += ["-fopenmp"] if threaded else []
    for tuning in (["-march=native"], []):
        try:
            with tempfile.TemporaryDirectory() as folder:
                library = str(Path(folder, "kernel.so"))
                subprocess.run(
                    [*command, *tuning, "-o", library], check=True, capture_output=True, timeout=60
                )
                return ctypes.CDLL(library)
        except (OSError, subprocess.SubprocessError) as error:
            failure = error
    _log.info("%s was not compiled, so its slower twin runs: %s", source.name, failure)
    return None


def call_over(
    function: Callable[..., object], count: int, work: int, *arguments: Tensor | int
) -> None:
    """function(start, stop, *arguments), with range(count) shared among torch's threads."""
    assert len(arguments) <= _MOST_ARGUMENTS
    assert all(a.is_contiguous() and a.is_cpu for a in arguments if isinstance(a, Tensor))
    values = [
        ctypes.c_void_p(a.data_ptr()) if isinstance(a, Tensor) else ctypes.c_int64(a)
        for a in arguments
    ]
    threads = min(torch.get_num_threads(), work // _LEAST_WORK)
    if threads > 1 and (library := compiled(_THREADS, torch.float32, threaded=True)):
        unused = [None] * (_MOST_ARGUMENTS - len(values))
        library.share(function, *map(ctypes.c_int64, (count, threads)), *values, *unused)
        return
    threads = max(1, min(threads, work // _LEAST_POOLED_WORK))
    edges = [ctypes.c_int64(count * n // threads) for n in range(threads + 1)]
    others = [_pool().submit(function, *edges[n : n + 2], *values) for n in range(1, threads)]
    function(*edges[:2], *values)
    for other in others:
        other.result()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count())
