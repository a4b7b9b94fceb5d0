"""What a sweep can show of a model on a line."""

from typing import ClassVar

from epistab.classes.space.numeric.leading_edge import leading_edge
from epistab.numeric.sweep.points import SweepPoint


class SpacePoint(SweepPoint):
    own_quantities: ClassVar = {"linear_speed": lambda model: leading_edge(model).speed}
