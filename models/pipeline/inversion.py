"""A whole inversion job: every slice through one estimator, in batches or in tiles."""

from collections.abc import Iterator

import torch

from models.estimators.network import ModelEstimator
from models.estimators.prior import PriorEstimator
from models.operators.cache import trim_operators
from models.pipeline.results import Assembly, in_memory
from models.pipeline.sections import read_section, require_measured
from models.pipeline.slices import Estimator, Patch
from models.pipeline.tiles.grid import largest_tile, tile_pixels, tiles_of
from models.pipeline.tiles.inverting import tiled_patches
from models.runtime import free_memory, is_out_of_memory
from models.specs.outcome import DivergedError, Outcome, Progress, part_of
from models.specs.plans.inversion import InversionPlan


def invert(plan: InversionPlan, device: torch.device, progress: Progress) -> Outcome:
    assembly, count = Assembly(plan, in_memory), plan.measurement.layout.count
    for patch in Inverter(plan, device).patches(range(count), progress):
        assembly.put(patch)
    return assembly.outcome()


class Inverter:
    def __init__(self, plan: InversionPlan, device: torch.device) -> None:
        self.plan = plan
        self._estimator: Estimator = (
            ModelEstimator(plan, plan.model, device) if plan.model else PriorEstimator(plan, device)
        )
        self.batch = self._estimator.batch
        ndim, needed = plan.measurement.instrument.result_ndim, self._estimator.bytes_per_pixel
        self._cut(tile_pixels(ndim, needed, free_memory(device), device.type))

    def patches(self, slices: range, progress: Progress) -> Iterator[Patch]:
        """After a lack of memory, a slice starts again in smaller pieces."""
        done = 0
        while done < len(slices):
            group = slices[done : done + (1 if self._tiles else self.batch)]
            count = self.plan.measurement.layout.count
            note = f", slice {group[0] + 1} of {count}" if count > 1 else ""
            report = part_of(progress, done, len(slices), len(group), note)
            report(0, "Inverting")
            try:
                yield from self._patches(group, report)
                done += len(group)
            except torch.linalg.LinAlgError as error:  # type: ignore[attr-defined]
                raise DivergedError(f"The problem is numerically singular: {error}") from error
            except (RuntimeError, MemoryError) as error:
                if not (is_out_of_memory(error) and self._shrink(len(group))):
                    raise

    def _patches(self, group: range, progress: Progress) -> Iterator[Patch]:
        if self._tiles:
            return tiled_patches(self.plan, group[0], self._tiles, self._estimator, progress)
        sections = [require_measured(self.plan, read_section(self.plan, index)) for index in group]
        return map(Patch, group, self._estimator(sections, progress))

    def _cut(self, pixels: int) -> None:
        stack = self.plan.measurement
        self._tiles = tiles_of(stack.instrument, stack.layout.slice_shape, pixels)

    def _shrink(self, batch: int) -> bool:
        trim_operators(0)
        if batch > 1:
            self.batch = batch // 2
            return True
        stack = self.plan.measurement
        before = largest_tile(self._tiles, stack.layout.slice_shape)
        self._cut(before // 2)
        return largest_tile(self._tiles, stack.layout.slice_shape) < before
