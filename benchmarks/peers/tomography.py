"""One forward and one adjoint product."""

import astra
import numpy as np
import torch
from deepinv.physics import Tomography

from benchmarks.timing import Array, seconds


def products(picture: Array, angles: Array, cells: int) -> dict[str, float]:
    x = torch.tensor(picture)[None, None]

    def by_deepinv(parallel: bool, backprop: bool) -> float:
        physics = Tomography(
            torch.tensor(np.rad2deg(angles)).float(),
            len(picture),
            parallel_computation=parallel,
            adjoint_via_backprop=backprop,
            normalize=False,
        )
        return seconds(lambda: physics.A_adjoint(physics.A(x)), 3)

    def by_astra(kernel: str) -> float:
        geometry = astra.create_proj_geom("parallel", 1.0, cells, angles)
        projector = astra.create_projector(kernel, geometry, astra.create_vol_geom(*picture.shape))
        operator = astra.OpTomo(projector)
        return seconds(lambda: operator.BP(operator.FP(picture)))

    return {
        # Only this setting gives the true adjoint, as the others' products do.
        "deepinv": min(by_deepinv(parallel, True) for parallel in (True, False)),
        "astra": min(map(by_astra, ("linear", "line"))),
    }
