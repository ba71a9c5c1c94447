"""How much of a scene's coarse shape an operator leaves unmeasured."""

import numpy as np
import torch

from models.estimators.problem import DataTerm
from models.operators.domain import Placement
from models.solvers.conjugate_gradients import conjugate_gradients

_PROBES, _STEPS = 4, 12
_CYCLES = 2.0  # Across the scene: the std of the probes' spectrum.
_DAMPING = 1e-3


@torch.no_grad()
def unseen_coarse_share(term: DataTerm, placement: Placement) -> float:
    """Of the power of smooth random scenes, that which a few steps do not get back from data."""
    operator, random = term.operator(placement), np.random.default_rng(0)
    shape = operator.domain.shape
    cycles = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij", sparse=True)
    amplitude = np.exp(-sum(np.square(one / _CYCLES) for one in cycles) / 4)
    phases = np.exp(2j * np.pi * random.random((_PROBES, *shape)))
    scenes = np.fft.ifftn(amplitude * phases, axes=range(-len(shape), 0), norm="ortho")
    probes = placement.tensor(scenes if operator.domain.is_complex else scenes.real)
    measured = placement.tensor(term.measured)
    damping = placement.tensor(_DAMPING * operator.strength)
    inverse = operator.data_inverse(damping)
    solved = conjugate_gradients(
        lambda y: measured * operator.apply_data_gram(y) + damping * y,
        measured * operator.forward(probes),
        term.data.ndim,
        lambda y: measured * inverse(y),
        tolerance=0,
        max_steps=_STEPS,
    )
    return float(((probes - operator.adjoint(solved.solution)).norm() / probes.norm()) ** 2)
