"""K-space as it is saved along a trajectory."""

from dataclasses import dataclass

import numpy as np

from models.common.shapes import Shape, Values
from models.physics.fourier.kspace import OUTER_SHARE
from models.physics.non_cartesian.sample_neighbours import pure_noise
from models.physics.recording import Recording

_LEAST_NOISE_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class TrajectoryRecording(Recording):
    trajectory: Values
    size: Shape

    def prepare(self, recorded: Values) -> Values:
        return recorded.astype(np.complex128)

    def background_samples(self, data: Values) -> Values | None:
        places, samples = self.measured(data)
        if not len(places):
            return None
        radius = np.linalg.norm(places / self.size, axis=1)
        outer = samples[:, radius >= np.quantile(radius, 1 - OUTER_SHARE)].ravel()
        noise = pure_noise(places, samples)
        # Samples that were copied or interpolated cancel entirely, noise and all.
        is_usable = noise.size >= _LEAST_NOISE_SAMPLES and np.count_nonzero(noise) > noise.size / 2
        is_lower = is_usable and np.median(np.abs(noise)) < np.median(np.abs(outer))
        return noise if is_lower else outer

    def measured(self, data: Values) -> tuple[Values, Values]:
        """The places, in cells of the grid, that every coil measured; and (coil, sample)."""
        places = self.trajectory.reshape(-1, len(self.size)) * self.size
        samples = data.reshape(-1, len(places))
        whole = np.isfinite(samples).all(axis=0)
        return places[whole], samples[:, whole]
