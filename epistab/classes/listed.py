"""The one list of the classes of model."""

from epistab.classes.age.definition import Age
from epistab.classes.ordinary import Ordinary
from epistab.classes.space.definition import Space

CLASSES = (Age(), Space(), Ordinary())
