"""The posterior of the last layer's weights. That layer is linear, so it is Gaussian."""

from collections.abc import Iterable

import torch

from models.networks.unrolled import UnrolledNetwork
from models.training.criteria.base import label_variance
from models.training.data.batches import Batch


@torch.no_grad()
def fit_last_layer(
    network: UnrolledNetwork, batches: Iterable[Batch], pixels: int, prior_precision: float
) -> None:
    """`batches` are a sample of a training set of that many `pixels`.

    Each pixel of a block has weights of its own, and so its own covariance.
    """
    roots = network.last_layer_root
    information, seen = torch.zeros_like(roots, dtype=torch.float64), 0
    for batch in batches:
        prediction = network(batch.observation)
        precision = batch.observation.operator.domain.embed(1 / label_variance(prediction, batch))
        blocks = network.in_blocks(precision)
        rows = prediction.features.movedim(1, -1).flatten(0, -2).double()
        for block, weights in enumerate(blocks.unbind(1)):
            information[block] += rows.T @ (rows * weights.reshape(-1, 1))
        seen += prediction.mean.numel()
    values, vectors = torch.linalg.eigh(information * (pixels / seen))
    roots.copy_((vectors / (values.clamp(min=0) + prior_precision).sqrt()[:, None]).mT)
