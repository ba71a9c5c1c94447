"""One module per kind of operator. A new kind joins the union here."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from models.specs.base import Name, json_form
from models.specs.operators.convolution import ConvolutionSpec
from models.specs.operators.fourier import FourierSpec
from models.specs.operators.identity import IdentitySpec
from models.specs.operators.mask import MaskSpec
from models.specs.operators.matrix import MatrixSpec
from models.specs.operators.tomography import TomographySpec

OperatorSpec = Annotated[
    IdentitySpec | ConvolutionSpec | MaskSpec | TomographySpec | FourierSpec | MatrixSpec,
    Field(discriminator="kind"),
]

_Described = Annotated[OperatorSpec, Tag("<object>")]
_Saved = Annotated[Name, Tag("<text>")]
_BY_FORM = Discriminator(
    json_form,
    custom_error_type="operator",
    custom_error_message='should be {"kind": ...} or the name of a saved operator',
)
OperatorOrName = Annotated[_Described | _Saved, _BY_FORM]
OneOrMoreOperators = Annotated[
    _Described | _Saved | Annotated[list[OperatorOrName], Field(min_length=1), Tag("<list>")],
    _BY_FORM,
]
