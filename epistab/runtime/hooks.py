"""The parts that upper layers fill in for lower ones: the report, the classes of model and the verbs.

``epistab/__init__.py`` names their modules. Each is imported when it is first needed.
"""

from importlib import import_module
from types import ModuleType

MODULES: dict[str, str] = {}


def filled(hook: str) -> ModuleType:
    return import_module(MODULES[hook])
