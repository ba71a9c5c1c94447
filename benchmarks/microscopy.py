"""Real microscope files and the lensless capture, each drawn beside Richardson-Lucy."""

import itertools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage, signal

import bpinn
from benchmarks.harness import draw, parser, report
from benchmarks.timing import Array
from bpinn.library.files import LocalFiles
from bpinn.library.requests import LocalEncoder

_STEPS = 30
_CROPS = {"nucleus": np.s_[17:23, 60:140, 10:90], "chromosomes": np.s_[:, 50:114, 90:154]}


def _lens(na: float, emission_nm: float, voxel_um: list[float], **more: Any) -> dict[str, Any]:
    optics = {"na": na, "emission_nm": emission_nm, "voxel_um": voxel_um, "microscope": "widefield"}
    return {"kind": "convolution", "optics": optics | more}


def _read(path: Path) -> Array:
    files = LocalFiles()
    return np.array(files.open(LocalEncoder(files).file_id(path, "file"), None)[0], float)


def _files(data: Path) -> Iterator[tuple[str, Array, Any]]:
    nucleus = _read(data / "microscopy/widefield_dapi/dapi_001.tif")
    yield "nucleus", nucleus, _lens(1.45, 461, [0.3, 0.13, 0.13], immersion_index=1.512)
    chromosomes = _read(data / "vendor/CD_s_1_t_3_c_2_z_5.czi")[0, 0]
    yield "chromosomes", chromosomes, _lens(1.2, 568, [0.32, 0.0906, 0.0906], immersion_index=1.33)
    confocal = {"microscope": "confocal", "excitation_nm": 488}
    cluster = _read(data / "vendor/cluster.nd2")[0, :, 0]
    yield "cluster", cluster, _lens(0.95, 525, [0.5, 0.168, 0.168], immersion_index=1, **confocal)
    section = _read(data / "vendor/xz-example.lif")[0, 0]
    lens = _lens(1.3, 517, [0.14, 0.14], immersion_index=1.46, **confocal)
    yield "section", section, lens
    grid = data / "microscopy/confocal_grid"
    lines = _read(grid / "DeconvolutionSampleVerticalGrid1AU-crop.tif")
    yield "lines", lines, bpinn.Convolution(beads=grid / "Bead_Image1_crop.tif")
    bead = _read(data / "microscopy/raw_bead/psf.tif")
    yield "bead", bead[:, 32:96, 32:96], bpinn.Convolution(beads=bead)
    psf = _read(data / "lensless/psf.tif")
    psf = (psf - psf[5:15, 5:15].mean()).clip(0)[1:, 1:]
    yield "lensless", _read(data / "lensless/hand.tif"), bpinn.Convolution(psf / psf.sum())


def _richardson_lucy(data: Array, psf: Array) -> tuple[Array, Array]:
    """With mirrored edges. Also its residual."""
    grown = np.pad(data.clip(0), [(n // 2, n // 2) for n in psf.shape], "reflect")
    scene, mirrored = grown + 1e-3, np.flip(psf)
    seen = signal.fftconvolve(np.ones_like(grown), mirrored, "same")
    for _ in range(_STEPS):
        ratios = grown / signal.fftconvolve(scene, psf, "same").clip(1e-6)
        scene = scene * signal.fftconvolve(ratios, mirrored, "same") / seen
    frame = tuple(slice(n // 2, -(n // 2) or None) for n in psf.shape)
    return scene[frame], data - signal.fftconvolve(scene, psf, "same")[frame]


def _said(result: bpinn.Result) -> str:
    rows = [f"{row.name} {row.estimate:.2f}" for row in result.calibration]
    codes = [one.code for one in result.warnings if one.level == "warning"]
    return f"{result.fit}, misfit {result.summary['misfit']:.3g}: {', '.join(rows + codes)}"


def stacks(data: Path, out: Path) -> Iterator[bool]:
    for name, values, operator in _files(data):
        result = bpinn.invert(values, operator)
        stated = bpinn.invert(values, operator, estimator="analytic").arrays.get("psf")
        peer, left = _richardson_lucy(
            values, np.asarray(operator["psf"] if stated is None else stated, float)
        )
        print(f"{name}: {_said(result)}")
        report("  residual over Richardson-Lucy's", result.residual.std() / left.std())
        at = len(values) // 2 if values.ndim == 3 else ...
        panels = {"measurement": values, "mean": result.mean, "std": result.std}
        panels |= {"residual": result.residual, "Richardson-Lucy": peer, "its_residual": left}
        draw(out / f"microscopy_{name}.png", **{title: one[at] for title, one in panels.items()})
        if name in _CROPS:
            part, whole = bpinn.invert(values[_CROPS[name]], operator), result.mean[_CROPS[name]]
            held = ((part.lower <= whole) & (whole <= part.upper))[whole > np.quantile(whole, 0.9)]
            yield report("  a crop's interval holds it, in the brightest tenth", held.mean(), 0.75)


def lysosome(data: Path) -> Iterator[bool]:
    picture = tifffile.imread(data / "formats/hela-cells.tif")[60:252, 250:442, 0].astype(float)
    spots = ndimage.gaussian_filter(picture, 1.5) - ndimage.gaussian_filter(picture, 5)
    # The brightest in the lower half, where none is saturated or in a clump.
    place = np.add(np.unravel_index(spots[110:-10].argmax(), spots[110:-10].shape), (110, 0))
    spot = {"box": [[at - 4, at + 5] for at in place.tolist()], "statistic": "sum"}
    guesses = {
        "NA 1.4, 0.1 µm": _lens(1.4, 600, [0.1, 0.1]),
        "NA 1.0, 0.0515 µm": _lens(1.0, 600, [0.0515, 0.0515]),
        "confocal, 0.16 µm": _lens(
            1.4, 600, [0.16, 0.16], microscope="confocal", excitation_nm=560
        ),
        "auto": bpinn.Convolution("auto"),
    }
    rows = []
    for name, operator in guesses.items():
        result = bpinn.invert(picture, operator, regions=[spot])
        rows += result.regions()
        print(f"{name}: {rows[-1].estimate:.0f} ± {rows[-1].std:.0f}; {_said(result)}")
    pairs = itertools.combinations(rows, 2)
    share = np.mean([a.lower <= b.upper and b.lower <= a.upper for a, b in pairs])
    yield report("The lysosome: pairs of intervals that overlap", share, 1)


def main() -> int:
    given = parser(__doc__).parse_args()
    warnings.simplefilter("ignore", bpinn.ResultWarning)
    return 0 if all([*lysosome(given.data), *stacks(given.data, given.out)]) else 1


if __name__ == "__main__":
    sys.exit(main())
