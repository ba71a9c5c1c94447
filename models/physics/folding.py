"""Of a symmetric scene, only the part that determines it is solved for."""

from models.common.shapes import Shape, Values


class Folding:
    """A result is unfolded, and a truth is folded as it is read. This one has no symmetry."""

    is_folded = False

    def folded_shape(self, unfolded: Shape) -> Shape:
        return unfolded

    def unfolded_shape(self, folded: Shape) -> Shape:
        return folded

    def folded(self, scene: Values) -> Values:
        return scene

    def unfolded(self, scenes: Values) -> Values:
        """They may have leading axes."""
        return scenes
