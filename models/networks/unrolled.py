"""An unrolled network: half-quadratic splitting with a learned prior (Zhang et al. 2020, USRNet).

Each stage takes the Gaussian posterior mean around the last estimate, and corrects it by a U-Net.
"""

from contextlib import nullcontext
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from models.networks.layers import UNet, convolution, fold, pad_to_fit, unfold
from models.networks.observation import Observation
from models.operators.circulant import corner
from models.runtime import has_fast_bfloat16
from models.specs.arrays import Values
from models.specs.saved_model import Architecture

_TYPICAL_NOISE = 0.03
"""This and the factors on the inputs below bring them near 1. Saved weights depend on them."""
_STD_FEATURES = 4
_HEAD_CHANNELS = 32


class Prediction(NamedTuple):
    mean: Tensor
    log_std: Tensor
    """What the measurement leaves open. Both cover the frame."""
    unknown: Tensor
    """The mean with its margins."""
    features: Tensor
    """The input of the last layer."""


class UnrolledNetwork(nn.Module):
    last_layer_root: Tensor
    """For each pixel of a block, R, where R'R is the posterior covariance of its last weights."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        ndim, stages, channels = architecture.ndim, architecture.stages, architecture.channels
        block, parts = 2**ndim, 1 + architecture.is_complex
        self.log_damping = nn.Parameter(torch.linspace(1.7, 3.0, stages))
        self.damping_slope = nn.Parameter(torch.full((stages,), 0.4))
        self.log_gap_std = nn.Parameter(torch.tensor(-1.0))
        self.priors = nn.ModuleList(
            UNet(ndim, (2 * parts + 2) * block, channels) for _ in range(stages)
        )
        self.tails = nn.ModuleList(
            convolution(ndim, channels, parts * block, 1) for _ in range(stages)
        )
        last = convolution(ndim, _HEAD_CHANNELS, block, bias=True)
        self.std_head = nn.Sequential(
            convolution(ndim, channels + _STD_FEATURES * block, _HEAD_CHANNELS, 1, bias=True),
            nn.ReLU(inplace=True),
            convolution(ndim, _HEAD_CHANNELS, _HEAD_CHANNELS, bias=True),
            nn.ReLU(inplace=True),
            last,
        )
        # Untrained, it is a plain iterated Wiener filter.
        for weight in (*self.tails.parameters(), *last.parameters()):
            nn.init.zeros_(weight)
        self.register_buffer("last_layer_root", torch.zeros(block, channels, channels))

    @classmethod
    def load(cls, architecture: Architecture, weights: dict[str, Values]) -> Self:
        network = cls(architecture)
        network.load_state_dict({name: torch.tensor(v) for name, v in weights.items()})
        return network

    @property
    def filters(self) -> list[nn.Parameter]:
        """The weights w of the mean, which have a prior and a posterior."""
        return [*self.priors.parameters(), *self.tails.parameters()]

    def on(self, device: torch.device) -> Self:
        self.to(device)
        if self.architecture.ndim == 2:
            self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        return self

    def forward(self, observation: Observation) -> Prediction:
        operator, device = observation.operator, observation.data.device
        # oneDNN's bfloat16 weight gradients go wrong for small volumes.
        fast = has_fast_bfloat16(device) and (operator.domain.ndim == 2 or device.type != "cpu")
        reduced = torch.autocast(device.type, torch.bfloat16) if fast else nullcontext()
        log_noise = (observation.noise / _TYPICAL_NOISE).log()
        context = (10 * observation.noise_map, observation.unseen)
        estimate, features = observation.first_guess(), None
        for stage, (prior, tail) in enumerate(zip(self.priors, self.tails, strict=True)):
            log_damping = self.log_damping[stage] + self.damping_slope[stage] * log_noise
            fitted = observation.posterior_mean(estimate, _TYPICAL_NOISE**2 * log_damping.exp())
            maps = _folded(*_parts(fitted), *_parts(2 * (fitted - estimate)), *context)
            with reduced:
                features = prior(maps, features)
                change = _unfolded(tail(features), fitted)
            estimate = fitted + change
        assert features is not None
        # Detached, so that learning the spread cannot trade away the mean's accuracy.
        features = features.detach()
        extras = _std_features(observation, estimate.detach(), change.detach())
        with reduced:
            relative = features / observation.noise[:, None].sqrt().to(features.dtype)
            spread = self.std_head(
                torch.cat([relative.abs().log1p(), extras.to(features.dtype)], 1)
            )
        log_std = _unfolded(spread, observation.noise_map) + observation.noise.log() / 2
        # Where no light was measured the std is near the scene's spread, trained for or not.
        in_gap = self.log_gap_std + 4 * observation.unseen.clamp(1e-3, 1).log()
        log_std = torch.logaddexp(2 * log_std, 2 * in_gap) / 2
        return Prediction(
            operator.domain.frame(estimate), operator.domain.frame(log_std), estimate, features
        )

    def epistemic_variance(self, prediction: Prediction, observation: Observation) -> Tensor:
        """The variance of the mean over the last layer's posterior."""
        features = prediction.features.float().movedim(1, -1)
        roots = self.last_layer_root
        parts = (features @ roots.flatten(0, 1).T).unflatten(-1, roots.shape[:2])
        blocks = parts.square().sum(-1).movedim(-1, 1)
        return observation.operator.domain.frame(_unfolded(blocks, observation.noise_map))


def _std_features(observation: Observation, estimate: Tensor, change: Tensor) -> Tensor:
    noise = observation.noise_map
    axes = range(1, estimate.ndim)
    steps = (estimate.diff(dim=a, append=estimate.narrow(a, -1, 1)).abs() for a in axes)
    slope = torch.stack(list(steps)).sum(0)
    return _folded(
        (slope / noise).log1p(),
        (change.abs() / noise).log1p(),
        (noise / _TYPICAL_NOISE).log() / 2,
        3 * observation.unseen,
    )


def _parts(x: Tensor) -> tuple[Tensor, ...]:
    return (x.real, x.imag) if x.is_complex() else (x,)


def _folded(*maps: Tensor) -> Tensor:
    return fold(pad_to_fit(torch.stack(maps, 1)))


def _unfolded(blocks: Tensor, like: Tensor) -> Tensor:
    parts = corner(unfold(blocks), tuple(like.shape[1:])).to(like.real.dtype)
    return torch.complex(parts[:, 0], parts[:, 1]) if like.is_complex() else parts[:, 0]
