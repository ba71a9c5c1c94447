"""What a result's axes mean, for the files that it is downloaded as."""

from models.specs.arrays import Array
from models.specs.outcome import Output
from store.files import Files
from store.tables import Json


def result_geometry(files: Files, source: Array, output: Output) -> Json:
    """`source` is the input that `output.along` refers to."""
    return {"axes": output.axes}
