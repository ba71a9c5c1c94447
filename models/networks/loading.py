"""The network that an architecture describes."""

import torch

from models.common.shapes import Values
from models.networks.multi_task import MultiTaskNetwork
from models.networks.single_task import SingleTaskNetwork
from models.networks.unrolled import UnrolledNetwork
from models.specs.saved_model import Architecture


def load_network(architecture: Architecture, weights: dict[str, Values]) -> UnrolledNetwork:
    network = (MultiTaskNetwork if architecture.multi_task else SingleTaskNetwork)(architecture)
    network.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})
    return network
