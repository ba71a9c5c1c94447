"""One module per kind of operator. A new kind joins `build_operator`."""

from models.operators.base import Operator, Placement
from models.operators.convolution import Convolution
from models.operators.fourier import Fourier
from models.operators.identity import Identity
from models.operators.mask import Mask
from models.operators.matrix import Matrix
from models.operators.tomography import Tomography
from models.specs.base import Shape
from models.specs.operators.convolution import Blur
from models.specs.operators.fourier import KSpace
from models.specs.operators.identity import Direct
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import Sampling
from models.specs.operators.matrix import Tabulated
from models.specs.operators.tomography import Scan


def build_operator(instrument: Instrument, data_shape: Shape, placement: Placement) -> Operator:
    match instrument:
        case Direct():
            return Identity(data_shape, placement)
        case Blur():
            return Convolution(instrument, data_shape, placement)
        case Sampling():
            return Mask(instrument.mask, placement)
        case Scan():
            return Tomography(instrument, data_shape, placement)
        case KSpace():
            return Fourier(instrument, data_shape, placement)
        case Tabulated():
            return Matrix(instrument, placement)
    raise TypeError(f"no operator is registered for {type(instrument).__name__}")
