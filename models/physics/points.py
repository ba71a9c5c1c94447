"""How a point of the scene shows in the data, for any instrument."""

import numpy as np
import torch

from models.common.shapes import Shape, Values
from models.operators.domain import Placement
from models.physics.instrument import Instrument
from models.physics.operator import cached_operator

_MOST_POINTS = 8


@torch.no_grad()
def point_pictures(instrument: Instrument, data_shape: Shape, places: Values) -> list[Values]:
    """Of the points that some of those samples see best. Each row of `places` is an index."""
    operator = cached_operator(instrument.normal_form[0], data_shape, Placement())
    pictures = []
    for place in places[:: -(-len(places) // _MOST_POINTS)]:
        sample = np.zeros((1, *data_shape))
        sample[0, *place] = 1
        seen, point = operator.adjoint(operator.placement.tensor(sample)), operator.domain.zeros(1)
        point.view(-1)[seen.abs().argmax()] = 1
        pictures.append(operator.forward(point)[0].numpy() * np.float64(1))
    return pictures
