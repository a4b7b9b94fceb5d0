"""What an age-structured model gives at one set of values, each part computed when it is first needed."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from epistab.classes.age.model.structure import age_of, depends_on_age
from epistab.classes.age.numeric.demography import Demography
from epistab.classes.age.numeric.outputs import Outputs, resolved_for_outputs
from epistab.classes.age.numeric.size import population_size, require_one_size
from epistab.classes.age.numeric.spectrum import AgeSpectrum, age_spectrum
from epistab.classes.age.numeric.steady import Search, all_states, healthy_states
from epistab.classes.age.numeric.system import AgeSystem, NotConverged, Profile
from epistab.classes.age.numeric.threshold import Generation, gain_slope, generation
from epistab.classes.age.symbolic.form import AgeForm, age_form
from epistab.model.equilibrium_sets import kind_of
from epistab.model.model import Model
from epistab.model.requirements import require_constant_rates, require_infected, require_values
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium
from epistab.numeric.equilibria.threshold_curve import branch_direction
from epistab.numeric.solvers.compiled import Array
from epistab.runtime.display import Displayable
from epistab.runtime.errors import ModelError, NotApplicable
from epistab.runtime.internal import internal, internal_field


@dataclass(frozen=True, eq=False)
class AgeThreshold(Displayable):
    """R0 with an estimate of its error, and its eigenfunction.

    That is the density of new infections at the ``ages``, by the state that they enter. With the shares
    ``at_birth`` it adds up to 1.
    """

    value: float
    error: float
    ages: Array
    eigenfunction: Mapping[str, Array]
    at_birth: Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeEquilibrium(Equilibrium):
    """``state`` holds the integral of each state over age, with the relative ``error``.

    ``profiles`` holds the states at the ``ages``, and the definitions that change with age. ``outputs``
    holds the other definitions. A population of free size is steady in its shape, and changes at the
    ``growth_rate``.
    """

    ages: Array
    profiles: Mapping[str, Array]
    outputs: Mapping[str, float]
    error: float
    growth_rate: float | None
    profile: Profile = internal_field()

    def at(self, age: float | Array) -> dict[str, Array]:
        """The ``profiles`` at any age or ages."""
        mesh, ages = self.profile.grid.mesh, np.asarray(age, dtype=float)
        if not ((mesh.edges[0] <= ages) & (ages <= mesh.edges[-1])).all():
            raise ModelError(f"the ages must lie between {mesh.edges[0]:g} and {mesh.edges[-1]:g}")
        outputs = Outputs(self.profile)
        return {name: outputs(name, ages)[()] for name in self.profiles}

    @internal
    def spectrum_right_of(self, line: float) -> AgeSpectrum:
        return age_spectrum(self.profile, line)

    @property
    def family(self) -> None:
        return None

    @property
    def unstable_roots(self) -> int | None:
        return super().unstable_roots if getattr(self.spectrum, "is_counted", False) else None


@dataclass(frozen=True)
class AgeBifurcation:
    """``delta`` is the derivative at zero of the infection that is produced over the infection that is
    applied.

    It is taken at the model's values or, with a ``parameter``, at the ``value`` of it that makes R0 = 1.
    """

    delta: float
    error: float
    direction: str
    parameter: str | None = None
    value: float | None = None


class AgeNumbers:
    def __init__(self, model: Model, values: Mapping[sp.Symbol, float], form: AgeForm | None = None) -> None:
        self.model, self.values, self.form = model, values, form or age_form(model)
        self._demography = Demography(model, values)
        self.schedules = self._demography.schedules
        self._spectra: dict[tuple[Profile, bool], AgeSpectrum] = {}

    def at(self, changed: Mapping[sp.Symbol, float]) -> "AgeNumbers":
        return AgeNumbers(self.model, {**self.values, **changed}, self.form)

    @property
    def _constants(self) -> dict[sp.Symbol, sp.Expr]:
        return {p: sp.Float(value) for p, value in self.values.items()}

    @cached_property
    def system(self) -> AgeSystem:
        return AgeSystem(self.form, self.schedules, population_size(self.form, self.schedules))

    @property
    def stable_profile(self) -> Profile:
        return self._demography.stable

    @property
    def stable_population(self) -> tuple[Array, dict[str, Array]]:
        grid, states = self.stable_profile.grid, self.stable_profile.states
        return grid.mesh.nodes, dict(zip(map(str, grid.system.form.states), states, strict=True))

    @cached_property
    def healthy(self) -> Search:
        require_constant_rates(self.model)
        found = healthy_states(self.system)
        if self.system.is_moving:
            require_one_size(found.found[-1])
        return found

    @cached_property
    def generation(self) -> Generation:
        require_infected(self.model)
        self.form.require_closed_infection(self.model, self._constants)
        rest = self.healthy.found[-1]
        is_empty = not rest.present.any() and not self.system.infected[: self.system.states].all()
        if is_empty and all(b.xreplace(self.form.healthy) == 0 for b in self.form.boundary):
            with suppress(NotApplicable):  # in fractions, the susceptible may be written as 1 - I - R
                if (found := generation(rest)).cases.any():
                    return found
            x, age = next(x for x in self.form.states if x not in self.form.infected), age_of(self.model)
            raise self.model.source.error(
                f"nobody is born. Give a boundary value, as in {x}({age.variable}={age.start}) = 1", "age"
            )
        return generation(rest)

    @cached_property
    def search(self) -> Search:
        healthy = self.healthy
        with suppress(NotApplicable):
            healthy = Search([*healthy.found[:-1], self.generation.rest], healthy.is_whole)
        return all_states(healthy)

    def kind(self, profile: Profile) -> str:
        return kind_of(self.model, (profile.present & self.system.infected).any())

    def spectrum(self, profile: Profile, count: bool = True) -> AgeSpectrum:
        if (profile, count) not in self._spectra:
            self._spectra[profile, count] = age_spectrum(profile, count=count)
        return self._spectra[profile, count]

    def changes_with_age(self, name: sp.Symbol) -> bool:
        return depends_on_age(self.model.definitions[name], self.form.age, self.form.states)

    def threshold(self) -> AgeThreshold:
        found, names = self.generation, [x.name for x in self.form.states if x in self.form.infected]
        cases = {name: own for name, own in zip(names, found.cases, strict=True) if own.any()}
        at_birth = {name: float(share) for name, share in zip(names, found.born, strict=True) if share}
        return AgeThreshold(found.value, found.error, found.rest.grid.mesh.nodes, cases, at_birth)

    def _equilibrium(self, profile: Profile, with_spectrum: bool, count: bool) -> AgeEquilibrium:
        spectrum, why, n = None, "", self.system.states
        try:
            spectrum = self.spectrum(profile, count) if with_spectrum else None
        except NotApplicable as refusal:
            why = str(refusal)
        try:
            fine = profile.halved
            changes = np.abs(fine.totals - profile.totals) / (np.abs(fine.totals) + 1e-300)
            changes[fine.is_noise] = 0
            error = float(changes[:n].max()) + 1e-13
        except NotConverged:
            fine, error = profile, np.nan
        fine = resolved_for_outputs(fine)
        rows = Outputs(fine).at_nodes
        outputs = {name: rows[name.name] for name in self.form.outputs}
        names = list(map(str, self.form.states))
        return AgeEquilibrium(
            self.kind(profile),
            dict(zip(names, fine.totals[:n].tolist(), strict=True)),
            None,
            spectrum,
            self.model,
            why,
            ages=fine.grid.mesh.nodes,
            profiles=dict(zip(names, fine.states, strict=True))
            | {k.name: v for k, v in outputs.items() if self.changes_with_age(k)},
            outputs={k.name: float(v[0]) for k, v in outputs.items() if not self.changes_with_age(k)},
            error=error,
            growth_rate=float(fine.point[-1, 0]) if self.system.is_moving else None,
            profile=fine,
        )

    def listed(self, with_spectra: bool = True, count: bool = True) -> tuple[AgeEquilibrium, ...]:
        return tuple(self._equilibrium(profile, with_spectra, count) for profile in self.search.found)

    @cached_property
    def equilibria(self) -> Equilibria:
        method = "following each invasion from nothing to saturation"
        if not self.search.is_whole:
            method += ", which failed for one"
        return Equilibria(self.listed(), False, method)

    def at_threshold(self, parameter: sp.Symbol, r0: float = 1) -> "AgeNumbers":
        """With the nearest value of the parameter that gives this R0."""
        if any(exponent.has(parameter) for exponent in self.form.exponents):
            raise NotApplicable(f"R0 jumps with the exponent {parameter}, and so has no threshold in it")
        domain, value = self.model.domain(parameter), self.values[parameter]
        low, high = float(domain.lower), float(domain.upper)

        def gap(own: float) -> float:
            return self.at({parameter: own}).generation.value - r0

        first, ends = self.generation.value - r0, {-1: value, 1: value}
        for n in range(1, 11):
            for side, before in list(ends.items()):
                if value > 0 and low >= 0:
                    scaled = value * 2.0 ** (side * n)
                else:
                    scaled = value + side * 2.0 ** (n - 4) * (abs(value) or 1)
                ends[side] = trial = float(np.clip(scaled, low, high))
                try:
                    if trial != before and gap(trial) * first <= 0:
                        root = brentq(gap, before, trial, xtol=1e-14 * abs(trial) + 1e-300, rtol=1e-13)
                        return self.at({parameter: root})
                except (NotApplicable, ModelError):
                    del ends[side]
        raise NotApplicable(
            f"no value of {parameter} in its range, and within a factor of 1000, makes R0 = {r0:g}"
        )

    @cached_property
    def delta(self) -> tuple[float, float]:
        found = self.generation
        self.form.require_second_derivative(self._constants)
        found.rest.grid.require_no_jump(found.rest.point)
        return gain_slope(found)

    def bifurcation(self, parameter: sp.Symbol | None = None) -> AgeBifurcation:
        own = self if parameter is None else self.at_threshold(parameter)
        delta, error = own.delta
        name = None if parameter is None else parameter.name
        return AgeBifurcation(delta, error, branch_direction(delta, error), name, own.values.get(parameter))


@lru_cache(maxsize=2)
def age_numbers(model: Model) -> AgeNumbers:
    require_values(model)
    return AgeNumbers(model, {p: float(value) for p, value in model.values.items()})
