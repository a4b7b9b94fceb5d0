"""Symbolic and numeric stability analysis of epidemic and population models.

The names exported here are the public interface, with the attributes of the results that they return.
They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epistab._version import __version__ as __version__

if TYPE_CHECKING:
    from epistab.api import Model as Model
    from epistab.api import catalog as catalog
    from epistab.api import from_sympy as from_sympy
    from epistab.api import load as load
    from epistab.api import parse as parse

_EXPORTS = {
    "api": "Model catalog from_sympy load parse",
    "model.delays": "delayed",
    "numeric.delay_spectrum": "characteristic_roots",
    "symbolic.delay_linearisation": "delay_jacobians",
    "symbolic.quasi_polynomial": "characteristic_equation",
    "verification.recheck": "recheck",
    "model.errors": "BudgetExceeded EpistabError ModelError NotApplicable",
    "report.formulas": "latex",
    "symbolic.bifurcation": "bifurcation_direction",
    "symbolic.branches": "equilibrium_branches",
    "symbolic.budget": "time_budget",
    "symbolic.characteristic": "characteristic_polynomial",
    "symbolic.conservation": "conservation_laws",
    "symbolic.reduction": "reduced_system",
    "symbolic.disease_free": "disease_free_state",
    "symbolic.endemic": "endemic_polynomial",
    "symbolic.invariance": "invariance",
    "symbolic.jacobian": "jacobian",
    "symbolic.next_generation": "next_generation reproduction_number",
    "symbolic.routh_hurwitz": "hurwitz_determinants lienard_chipart routh_table",
    "symbolic.sensitivity": "sensitivity_indices",
    "symbolic.siphons": "infected_candidates",
    "symbolic.threshold_assumptions": "next_generation_assumptions",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epistab' has no attribute '{name}'")
    return getattr(import_module(f"epistab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
