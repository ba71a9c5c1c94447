"""Batches of made-up measurements with their truths. Each batch has one instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from models.common.shapes import Shape, Values
from models.networks.measurements import Measurement, observe
from models.networks.normalization import Normalization, normalization_of
from models.networks.observation import Observation
from models.operators.base import LinearOperator
from models.operators.domain import Placement
from models.pretraining import noise
from models.pretraining.instruments import Instruments, Setup
from models.pretraining.scenes import ScenePool, Subject
from models.specs.priors import Bounds
from models.synthetic import with_phase
from models.synthetic.fields import Random, log_uniform, rough_field
from models.synthetic.targets import flat_shapes, point_sources, speckle, two_levels


@dataclass(frozen=True)
class Task:
    name: str
    share: float
    instrument: Callable[[Instruments, Shape], Setup]
    shapes: tuple[Shape, ...]
    subjects: dict[Subject, float]
    noise: float
    """Typically, over the measurement's contrast."""


class Batch(NamedTuple):
    task: str
    observation: Observation
    truth: Tensor


_SIGNALS, _VOLUMES = ((128,), (256,), (512,)), ((12, 48, 48), (16, 40, 40))
_CROPS, _WHOLES = ((64, 64), (64, 64), (72, 72), (88, 88)), ((64, 64), (80, 80), (104, 104))
_PICTURES: dict[Subject, float] = {"photograph": 0.7, "specimen": 0.24, "object": 0.06}
_STACKS: dict[Subject, float] = {"photograph": 0.12, "specimen": 0.76, "object": 0.12}
_BODIES: dict[Subject, float] = {"photograph": 0.15, "specimen": 0.03, "object": 0.82}
_TRACES: dict[Subject, float] = {"signal": 0.92, "photograph": 0.08}
TASKS = {
    1: (
        Task("blur", 0.58, Instruments.blur, _SIGNALS, _TRACES, 0.04),
        Task("noise", 0.18, Instruments.noise_alone, _SIGNALS, _TRACES, 0.15),
        Task("gaps", 0.06, Instruments.gaps, _SIGNALS, _TRACES, 0.05),
        Task("downsampling", 0.03, Instruments.downsampling, _SIGNALS, _TRACES, 0.03),
        Task("matrix", 0.12, Instruments.matrix, _SIGNALS, _TRACES, 0.03),
        Task("k-space", 0.03, Instruments.k_space, _SIGNALS, _TRACES, 0.05),
    ),
    2: (
        Task("blur", 0.25, Instruments.blur, _CROPS, _PICTURES, 0.05),
        Task("noise", 0.15, Instruments.noise_alone, _CROPS, _PICTURES, 0.45),
        Task("gaps", 0.085, Instruments.gaps, _CROPS, _PICTURES, 0.06),
        Task("downsampling", 0.02, Instruments.downsampling, _CROPS, _PICTURES, 0.04),
        Task("tomography", 0.14, Instruments.scan, _WHOLES, _BODIES, 0.12),
        Task("k-space", 0.155, Instruments.k_space, _WHOLES, _BODIES | {"photograph": 0.35}, 0.06),
        Task("3-D blur", 0.11, Instruments.blur, _VOLUMES, _STACKS, 0.12),
        Task("cone beam", 0.05, Instruments.cone, ((16, 40, 40),), {"object": 1.0}, 0.08),
        Task("3-D noise", 0.025, Instruments.noise_alone, _VOLUMES, _STACKS, 0.6),
        Task("3-D k-space", 0.015, Instruments.k_space, _VOLUMES, _BODIES, 0.08),
    ),
}
_PIXELS = {1: 4000, 2: 25000}
_NOISE_RANGE = (0.002, 3.0)
_DARK_BACKGROUNDS, _UNRESOLVED = 0.3, 0.55  # Shares of the specimens.
_TARGETS = (point_sources, point_sources, flat_shapes, flat_shapes, two_levels, two_levels, speckle)
_TARGET_SHARE = 0.08


class Batches:
    def __init__(self, ndim: int, device: torch.device, random: Random) -> None:
        self._tasks, self._pixels, self._random = TASKS[ndim], _PIXELS[ndim], random
        self._scenes = ScenePool(random)
        self._instruments = Instruments(Placement(device=device), random)
        self._credits = np.zeros(len(self._tasks))

    def __next__(self) -> Batch:
        # In turn, not at random, so that any run of steps sees every task.
        self._credits += [task.share for task in self._tasks]
        self._credits[index := int(self._credits.argmax())] -= 1
        return self.of(self._tasks[index])

    @torch.no_grad()
    def of(self, task: Task) -> Batch:
        random = self._random
        operator, measured = task.instrument(
            self._instruments, task.shapes[random.integers(len(task.shapes))]
        )
        if measured is None and random.random() < 0.06:
            measured = self._instruments.lines(operator.data_shape, 0.03) & (
                random.random(operator.data_shape) > 0.01
            )
        count = max(1, round(self._pixels / operator.domain.size))
        truths = np.stack([self._truth(task, operator) for _ in range(count)])
        cleans, errors = self._signals(truths, operator)
        noisy = self._noise(operator)
        measurements, units = [], []
        for clean, error in zip(cleans, errors, strict=True):
            holed = clean if measured is None else np.where(measured, clean, np.nan)
            contrast = max(normalization_of(holed, operator, 0).scale, 0.01)
            scatter = (
                0.75
                if operator.is_pointwise and measured is None and random.random() < 0.8
                else 1.15
            )
            relative = np.clip(task.noise * random.lognormal(0, scatter), *_NOISE_RANGE)
            one = noisy(clean, float(relative * contrast * math.sqrt(operator.strength)))
            data = (
                one.data + error
                if measured is None
                else np.where(measured, one.data + error, np.nan)
            )
            unexplained = float(np.sqrt(np.mean(np.abs(error) ** 2)))
            measurements.append(replace(one, data=data, stds=np.hypot(one.stds, unexplained)))
            units.append(self._units(measurements[-1], operator))
        tensor = operator.placement.tensor
        observation = observe(operator, measurements, units, self._bounds(truths))
        levels, scales = np.reshape(np.transpose(units), (2, -1, *[1] * operator.domain.ndim))
        truths = (truths - levels) / scales
        return Batch(task.name, observation, operator.domain.frame(tensor(truths)))

    def _truth(self, task: Task, operator: LinearOperator) -> Values:
        random, shape = self._random, operator.domain.shape
        if len(shape) > 1 and random.random() < _TARGET_SHARE:
            target = _TARGETS[random.integers(len(_TARGETS))](shape, random)
            return self._with_phase_or_inverted(self._in_view(target, operator), operator)
        shares = np.array(list(task.subjects.values()))
        subject = list(task.subjects)[random.choice(len(shares), p=shares / shares.sum())]
        if len(shape) == 1 and subject == "photograph":
            scene = self._scenes.crop(subject, (4, 128)).ravel()
            scene = np.resize(scene, shape)
        elif (
            subject == "object"
            and not operator.stride
            and random.random() < (0.45 if operator.domain.is_complex else 0.8)
        ):
            scene = self._scenes.whole(subject, shape)
        elif (
            subject == "specimen"
            and operator.stride
            and not operator.is_pointwise
            and random.random() < _UNRESOLVED
        ):
            # A specimen has detail far finer than a lens passes, and the std must allow for it.
            grain = rough_field(shape, random.uniform(0.3, 1), random).clip(-3, 3)
            scene = self._scenes.crop(subject, shape, is_fine=True)
            scene = scene * np.exp(log_uniform(0.03, 0.35, random) * grain)
        else:
            scene = self._scenes.crop(subject, shape)
            scene = self._in_view(scene, operator)
        if subject == "specimen" and random.random() < _DARK_BACKGROUNDS:
            scene = (scene - np.quantile(scene, random.uniform(0.2, 0.9))).clip(0)
            scene /= scene.max() or 1
        return self._with_phase_or_inverted(scene, operator)

    def _in_view(self, scene: Values, operator: LinearOperator) -> Values:
        """A scan's sample lies within the circle that every view sees."""
        if operator.unseen_directions is None:
            return scene
        radius = np.linalg.norm(np.indices(scene.shape) - (len(scene) - 1) / 2, axis=0)
        rim = len(scene) * self._random.uniform(0.38, 0.5)
        inside = radius < rim if self._random.random() < 0.2 else (rim - radius).clip(0, 1)
        return np.asarray(scene * inside)

    def _with_phase_or_inverted(self, scene: Values, operator: LinearOperator) -> Values:
        random = self._random
        if operator.domain.is_complex:
            return with_phase(scene, random)
        if operator.stride and random.random() < 0.12:
            scene = scene.max() * random.uniform(1, 1.5) - scene  # As in a bright field.
        return scene

    def _signals(self, truths: Values, operator: LinearOperator) -> tuple[Values, Values]:
        """H f, and what a real instrument adds to it, since none is known exactly."""
        random = self._random

        def measure(scenes: Values) -> Values:
            return np.asarray(operator.forward(operator.placement.tensor(scenes)).cpu().numpy())

        cleans = measure(truths)
        if operator.is_pointwise or operator.domain.is_complex or random.random() < 0.7:
            return cleans, np.zeros_like(cleans)
        axes = tuple(range(1, truths.ndim))
        echo = np.roll(truths, random.integers(-3, 4, len(axes)), axes)
        softer = gaussian_filter(truths, random.uniform(0.5, 2), axes=axes)
        error = random.normal(0, 0.015) * (echo - truths) + random.normal(0, 0.06) * (
            softer - truths
        )
        return cleans, measure(error)

    def _noise(self, operator: LinearOperator) -> Callable[[Values, float], Measurement]:
        random, chance, ndim = self._random, self._random.random(), operator.domain.ndim
        if operator.unseen_directions is not None and chance < 0.35:
            return partial(noise.transmitted, random=random)
        if operator.is_local_mean:
            kernel = noise.random_filter(ndim, random) if random.random() < 0.16 else None
            if chance < (0.6 if ndim == 3 else 0.3):
                return partial(noise.counted, random=random, kernel=kernel)
            if kernel is not None:
                return partial(noise.correlated, random=random, kernel=kernel)
            if chance > 0.96:
                return partial(noise.uneven, random=random)
        return partial(noise.white, random=random)

    def _units(self, measurement: Measurement, operator: LinearOperator) -> Normalization:
        """A crop is normalised as the larger picture around it would be."""
        level, scale = normalization_of(measurement.data, operator, measurement.typical_std)
        if operator.stride and operator.is_local_mean:
            wider = max(scale * log_uniform(0.85, 2, self._random), 0.02)
            level += self._random.normal(0, math.sqrt(max(wider**2 - scale**2, 0)))
            scale = wider
        return Normalization(level, max(scale, 0.01))

    def _bounds(self, truths: Values) -> list[Bounds]:
        if np.iscomplexobj(truths) or self._random.random() < 0.25:
            return []
        capped = self._random.random() < 0.08
        return [Bounds(0, float(truth.max()) if capped else math.inf) for truth in truths]
