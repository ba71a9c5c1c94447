"""A small unrolled network, which learns one instrument from random weights in minutes."""

import torch
from torch import Tensor, nn

from models.networks.layers import UNet, convolution, fold, pad_to_fit, unfold
from models.networks.observation import Observation
from models.networks.unrolled import Prediction, UnrolledNetwork, std_maps
from models.operators.circulant import corner
from models.specs.saved_model import Architecture


class SingleTaskNetwork(UnrolledNetwork):
    def __init__(self, architecture: Architecture) -> None:
        ndim, stages, channels = architecture.ndim, architecture.stages, architecture.channels
        super().__init__(architecture, ndim)
        block, parts = 2**ndim, 1 + architecture.is_complex
        self.priors = nn.ModuleList(
            UNet(ndim, (2 * parts + 2) * block, channels) for _ in range(stages)
        )
        self.tails = nn.ModuleList(
            convolution(ndim, channels, parts * block, 1) for _ in range(stages)
        )
        self.std_head = self._new_std_head()
        # Untrained, it is a plain iterated Wiener filter.
        for weight in self.tails.parameters():
            nn.init.zeros_(weight)

    def forward(self, observation: Observation, flips: tuple[int, ...] = ()) -> Prediction:
        assert not flips
        reduced = self._reduced_precision(observation.data.device)
        context = (10 * observation.noise_map, observation.unseen)
        estimate, features = observation.first_guess(), None
        for stage, (prior, tail) in enumerate(zip(self.priors, self.tails, strict=True)):
            fitted = observation.posterior_mean(estimate, self._damping(stage, observation))
            maps = _folded(*_parts(fitted), *_parts(2 * (fitted - estimate)), *context)
            with reduced:
                features = prior(maps, features)
                change = self.from_blocks(tail(features), fitted)
            estimate = fitted + change
        assert features is not None
        features, extras = features.detach(), _folded(*std_maps(observation, estimate, change))
        with reduced:
            relative = features / observation.noise[:, None].sqrt().to(features.dtype)
            blocks = self.std_head(
                torch.cat([relative.abs().log1p(), extras.to(features.dtype)], 1)
            )
        log_ratio = self.from_blocks(blocks, observation.noise_map)
        return self._prediction(observation, estimate, log_ratio, features)

    def in_blocks(self, values: Tensor) -> Tensor:
        padding = [n for size in values.shape[:0:-1] for n in (0, -size % 4)]
        return fold(nn.functional.pad(values, padding)[:, None])

    def from_blocks(self, blocks: Tensor, like: Tensor) -> Tensor:
        parts = corner(unfold(blocks), tuple(like.shape[1:])).to(like.real.dtype)
        return torch.complex(parts[:, 0], parts[:, 1]) if like.is_complex() else parts[:, 0]


def _parts(x: Tensor) -> tuple[Tensor, ...]:
    return (x.real, x.imag) if x.is_complex() else (x,)


def _folded(*maps: Tensor) -> Tensor:
    return fold(pad_to_fit(torch.stack(maps, 1)))
