"""Instruments' own files and simulations with truth, beside FDK, gridding and other libraries."""

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.facility import libraries, real_files, simulated
from benchmarks.facility.bench import Bench
from benchmarks.harness import ROOT, parser
from models.runtime import keep_freed_memory

_ALL = [
    *(libraries.psf, libraries.nufft),
    *(simulated.spheres, simulated.spokes, simulated.abel),
    *(real_files.dapi, real_files.czi, real_files.bead, real_files.nexus, real_files.rings),
    *(real_files.knee, real_files.lifetimes, real_files.cone_quick, real_files.cone),
]
CASES = {case.__name__: case for case in _ALL}


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    options.add_argument("--peers", type=Path, default=ROOT / ".venv-peers", help="Their venv.")
    arguments = options.parse_args()
    keep_freed_memory()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bench = Bench(arguments.data, arguments.peers / "bin/python", folder, arguments.out, stack)
        met = [one for name in arguments.only for one in CASES[name](bench)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
