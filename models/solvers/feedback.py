"""A filter with a memory, which is a spectrum that its own results add to.

Y = spectrum · (X + memory)        memory ← memory + rate · gain · Y
"""

from collections.abc import Callable

from torch import Tensor

from models.operators.circulant import Circulant

Feedback = Callable[[Tensor, float], Tensor]
"""From a batch x that fills the grid, and the rate, to y."""


def with_feedback(circulant: Circulant, gain: Tensor, memory: Tensor) -> Feedback:
    """The spectrum and the gain are real. The memory has one batch axis, and is given away."""
    if compiled := circulant.compiled(circulant.spectrum, gain, memory):
        return compiled.feeding_back(circulant.spectrum, gain, memory)
    # Complex, or every product would convert them anew.
    spectrum, gain = circulant.spectrum.to(memory.dtype), gain.to(memory.dtype)

    def run(x: Tensor, rate: float) -> Tensor:
        coefficients = circulant.transform(x).add_(memory).mul_(spectrum)
        memory.addcmul_(gain, coefficients, value=rate)
        return circulant.synthesize(coefficients)

    return run
