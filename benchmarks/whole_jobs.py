"""The default, with its std, beside scikit-image's iterations, which give none."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import tifffile
from skimage.restoration import richardson_lucy
from skimage.transform import iradon_sart

from benchmarks.harness import connected, grey_levels, report
from benchmarks.scoring import gaussian
from benchmarks.speed_setup import Setup
from benchmarks.tasks import simulated
from benchmarks.timing import Array, in_turns
from bpinn import Client

_LUCY_STEPS, _SART_SWEEPS = 50, 10


def _job(client: Client, measurement: Array, names: tuple[str, ...], **request: object) -> None:
    job = client.invert(measurement, **request)  # type: ignore[arg-type]
    for name in names:
        client.result(job, name)


def stack(setup: Setup) -> Iterator[bool]:
    folder = setup.data / "microscopy/confocal_grid"
    data = tifffile.imread(folder / "DeconvolutionSampleVerticalGrid1AU-crop.tif")
    psf = tifffile.imread(folder / "psf.tif")
    operator = {"kind": "convolution", "psf": psf, "center": "peak"}
    inputs = np.float32(data), np.float32(psf / psf.sum())
    with connected() as client:
        works = [
            partial(richardson_lucy, *inputs, _LUCY_STEPS, clip=False),
            partial(_job, client, data, ("mean", "std"), operator=operator),
            partial(_job, client, data, ("mean",), operator=operator, estimator="analytic"),
        ]
        peer, own, quick = in_turns(works, 3)
    yield report(f"Stack: time over Richardson-Lucy's {peer:.2f} s", own / peer, high=1)
    yield report("Stack: the same for the quick look", quick / peer)


def ct_slice(setup: Setup) -> Iterator[bool]:
    truth = grey_levels(sorted(setup.data.glob("slices/ct_chest/*.png"))[110]) / 1000
    truth *= np.hypot(*(np.indices(truth.shape) - 127.5)) < 127
    angles = np.arange(0.0, 180)
    operator = {"kind": "tomography", "angles_deg": angles.tolist()}
    data = simulated(truth, operator, gaussian(1.0), 0).measurement

    def sart() -> None:
        picture = None
        for _ in range(_SART_SWEEPS):
            picture = iradon_sart(data.T, angles, picture)

    with connected() as client:
        job = partial(_job, client, data, ("mean", "std"), operator=operator)
        peer, own = in_turns([sart, job], 3)
    yield report(f"CT slice: time over SART's {peer:.2f} s", own / peer, high=0.5)
