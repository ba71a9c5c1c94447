"""One module per kind of operator. A new kind joins `build_operator`."""

from models.operators.base import LinearOperator, Placement
from models.operators.convolution import ConvolutionOperator
from models.operators.fourier import FourierOperator
from models.operators.identity import IdentityOperator
from models.operators.mask import MaskOperator
from models.operators.matrix import MatrixOperator
from models.operators.tomography.operator import TomographyOperator
from models.specs.base import Shape
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.fourier import FourierInstrument
from models.specs.operators.identity import IdentityInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import MaskInstrument
from models.specs.operators.matrix import MatrixInstrument
from models.specs.operators.tomography import TomographyInstrument


def build_operator(
    instrument: Instrument, data_shape: Shape, placement: Placement
) -> LinearOperator:
    match instrument:
        case IdentityInstrument():
            return IdentityOperator(data_shape, placement)
        case ConvolutionInstrument():
            return ConvolutionOperator(instrument, data_shape, placement)
        case MaskInstrument():
            return MaskOperator(instrument.mask, placement)
        case TomographyInstrument():
            return TomographyOperator(instrument, data_shape, placement)
        case FourierInstrument():
            return FourierOperator(instrument, data_shape, placement)
        case MatrixInstrument():
            return MatrixOperator(instrument, placement)
    raise TypeError(f"no operator is registered for {type(instrument).__name__}")
