"""The posterior of the last layer's weights. That layer is linear, so it is Gaussian."""

from collections.abc import Iterable

import torch

from models.bpinn.batches import Batch
from models.bpinn.layers import fold, pad_to_fit
from models.bpinn.network import Network


@torch.no_grad()
def fit_last_layer(
    network: Network, batches: Iterable[Batch], pixels: int, prior_precision: float
) -> None:
    """`batches` are a sample of a training set of that many `pixels`.

    The pixels of a block have separate weights, which share one covariance.
    """
    root = network.last_layer_root
    information, seen = torch.zeros_like(root, dtype=torch.float64), 0
    for batch in batches:
        prediction = network(batch.observation)
        # Without the aleatoric part in the label's variance, the posterior would collapse.
        precision = 1 / ((2 * prediction.log_std).exp() + batch.truth_std.square())
        per_block = fold(pad_to_fit(batch.observation.operator.embed(precision)[:, None]))
        weighted = prediction.features.float() * per_block.mean(1, keepdim=True).sqrt()
        rows = weighted.movedim(1, -1).flatten(0, -2).double()
        information += rows.T @ rows
        seen += precision.numel()
    values, vectors = torch.linalg.eigh(information * (pixels / seen))
    root.copy_((vectors / (values.clamp(min=0) + prior_precision).sqrt()).T)
