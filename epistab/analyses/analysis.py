"""The whole stability analysis of a model: formulas, numbers, and the checks of one against the other."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import sympy as sp

from epistab.analyses.cross_validation import CrossValidation
from epistab.analyses.derivation import MOST_STATES, Derivation, derive
from epistab.analyses.request import chosen_parameter, lacking_values, symbolic_only
from epistab.model.domain import REAL
from epistab.model.equilibrium_sets import DFE, ENDEMIC
from epistab.model.model import Model, tied_parameters
from epistab.model.requirements import require_autonomous
from epistab.numeric.equilibria.listing import Equilibria, equilibria
from epistab.numeric.equilibria.threshold import Threshold, cached_split, threshold
from epistab.numeric.equilibria.threshold_curve import CriticalPoint, ThresholdCurve
from epistab.runtime.budget import in_background
from epistab.runtime.errors import NotApplicable
from epistab.runtime.internal import internal, internal_field
from epistab.runtime.steps import Progress, Skipped, Steps
from epistab.symbolic.equilibria.disease_free import known_values
from epistab.symbolic.structure.conservation import in_transit, true_weights
from epistab.symbolic.structure.counters import remarks_on_counters
from epistab.symbolic.structure.declared_totals import remarks_on_equalities
from epistab.symbolic.structure.flows import structure
from epistab.symbolic.structure.siphons import infected_advice
from epistab.symbolic.structure.sizes import stated_size
from epistab.symbolic.structure.stages import with_exponential_stages
from epistab.symbolic.threshold.assumptions import Finding
from epistab.symbolic.threshold.hosts import missing_hosts
from epistab.symbolic.threshold.other_splits import remarks_on_split
from epistab.symbolic.threshold.transmission import default_new_infections, transmission_parameters
from epistab.verification.checks import formula_checks
from epistab.verification.checks.check import Check, Checked
from epistab.verification.checks.perturbation import PerturbedRun
from epistab.verification.claims.verdicts import Verdict

_MOST_SENSITIVITIES = 60


@dataclass(frozen=True, eq=False)
class Analysis(Checked):
    """``formulas`` holds the symbolic results. The numeric ones are None or empty where values are lacking.

    ``skipped`` names every step that gave nothing, with the reason.
    """

    model: Model
    formulas: Derivation
    threshold: Threshold | None
    sensitivity_indices: Mapping[str, float]
    critical_point: CriticalPoint | None
    equilibria: Equilibria | None
    checks: tuple[Check, ...]
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]
    global_stability: tuple[Verdict, ...] = ()  # the theorems that were proved, on request
    runs: tuple[PerturbedRun, ...] = internal_field(())
    why_another_parameter: str = internal_field("")  # than the one asked for is varied at the bifurcation

    @property
    def r0(self) -> float | None:
        """The value of R0. Its formula is ``formulas.r0.formula``."""
        return self.threshold.value if self.threshold else None

    @property
    def assumptions(self) -> tuple[Finding, ...]:
        """Those behind R0: as the formulas settle them, and else as the numbers do."""
        derived = self.formulas.assumptions or ()
        computed = self.threshold.assumptions if self.threshold else ()
        return tuple(
            numeric if numeric and (not symbolic or symbolic.status == "undecided") else symbolic
            for symbolic, numeric in zip_longest(derived, computed)
        )

    @property
    def folds(self) -> tuple[float, ...]:
        """The values of the discriminant's parameter at which two endemic states merge, the others as
        given.
        """
        found, polynomial = self.formulas.discriminant, self.formulas.endemic_polynomial
        with suppress(NotApplicable):
            if found and polynomial:
                return formula_checks.fold_values(found, polynomial, self.known_values)
        return ()

    @property
    @internal
    def known_values(self) -> dict[sp.Symbol, sp.Expr]:
        """Of the parameters and the conserved totals."""
        laws, r0 = self.formulas.conservation_laws or (), self.formulas.r0
        totals = {
            law.total: law.level.xreplace(self.model.values)
            for law in laws
            if law.level is not None and law.total.is_Symbol
        }
        at_rest = known_values(self.model, r0.next_generation.dfe) if r0 else {}
        return {**totals, **at_rest, **self.model.values}


def _special_case(model: Model, keep: sp.Symbol | None, notes: list[str]) -> Model:
    """The case that the formulas are derived for: rates of zero and whole exponents are written in.

    A zero removes terms, and with them often a branch; a whole exponent makes a model rational.
    """
    exponents = {p.exp for f in model.rhs for p in f.atoms(sp.Pow) if p.base.has(*model.states)}
    fixed = {
        p: value
        for p, value in model.values.items()
        if p != keep and ((value == 0 and model.domain(p) != REAL) or (p in exponents and value.is_Integer))
    }
    if scalars := [f"{p} = {value}" for p, value in fixed.items() if "[" not in p.name]:
        notes.append(f"The formulas are for the case {', '.join(scalars)}.")
    return model.replaced(fixed)


def _structural_notes(model: Model) -> list[str]:
    notes = [*remarks_on_counters(model), *remarks_on_equalities(model), *remarks_on_split(model)]
    if tied := ", ".join(sorted(map(str, set().union(*tied_parameters(model))))):
        notes.append(
            f"An 'assume' equality ties {tied}, but sensitivity indices and critical values vary each "
            "parameter alone. A definition, such as q = 1 - p, moves them together."
        )
    if model.delays and model.initial and any(in_transit(model, law) != 0 for law in true_weights(model)):
        notes.append(
            "The conserved totals count those who are still under way in a delay, as the history gives them."
        )
    is_compared = model.initial and model.infected and len(model.states) <= MOST_STATES
    for population in structure(model).populations() if is_compared else ():
        if (size := stated_size(model, population)) is not None:
            total = sp.Add(*(model.initial[x] for x in population)).xreplace(model.values)
            stated = size.xreplace(model.values)
            if total.is_number and stated.is_number and abs(total - stated) > stated / 20:
                notes.append(
                    f"The initial values add up to {float(total):g}, but {size} is {float(stated):g}."
                )
    if model.new_infections:
        default = default_new_infections(model)
        if others := [str(x) for x, rate in default.items() if rate != 0 and x not in model.new_infections]:
            names = ", ".join(others[:5])
            notes.append(
                f"The 'new_infections' lines replace the whole default split, so {names} receives none."
            )
    if negative := [p.name for p, value in model.values.items() if value < 0 and p not in model.real]:
        notes.append(f"Negative, and so taken as real rather than positive: {', '.join(negative[:8])}.")
    return notes


def _near_threshold(
    model: Model, parameter: sp.Symbol | None, steps: Steps
) -> tuple[dict[str, float], CriticalPoint | None]:
    varied = [p for p in model.parameters if model.values.get(p)]
    if len(varied) > _MOST_SENSITIVITIES:
        varied = [p for p in varied if "[" not in p.name or p == parameter][:_MOST_SENSITIVITIES]
        steps.skip("Sensitivity indices of the entries of vectors and matrices", "there are too many")
    curve = steps.attempt("Sensitivity indices", ThresholdCurve, model, varied)
    if curve is None:
        return {}, None
    indices = curve.sensitivity_indices()
    moving_r0 = {p for p in varied if abs(indices.get(p.name, 0)) > 1e-6}
    rates = [p for p in transmission_parameters(model, cached_split(model)) if p in moving_r0]
    candidates = [parameter] if parameter is not None and parameter in moving_r0 else rates[:3]

    def first_critical_point() -> CriticalPoint:
        refusals = []
        for p in candidates:
            try:
                return curve.critical_point(p, indices[p.name] > 0)
            except NotApplicable as error:
                refusals.append(error)
        refusals.append(NotApplicable("no single transmission parameter was found that moves R0"))
        raise refusals[0]

    return indices, steps.attempt("Bifurcation at these values", first_critical_point)


def _why_another_parameter(analysis: Analysis, asked: sp.Symbol) -> str:
    """Empty unless the bifurcation is described in another parameter than the one asked for."""
    point, formulas, r0 = analysis.critical_point, analysis.formulas.bifurcation, analysis.formulas.r0
    derived_for = formulas.parameter.name if formulas else None
    varied = point.parameter if point else derived_for
    if varied in (None, asked.name):
        return ""
    if r0 and asked not in r0.next_generation.reduced_matrix.free_symbols:
        cause = f"R0 does not depend on {asked}"
    elif analysis.model.values.get(asked) == 0:
        cause = f"The search for the threshold scales a parameter, and {asked} is 0"
    else:
        cause = f"R0 does not change measurably with {asked} at these values"
    return f"{cause}, so the bifurcation is described in {varied} instead."


def _with_parameter_note(analysis: Analysis, asked: sp.Symbol) -> Analysis:
    """Says so where the results are not about the parameter that was asked for."""
    formulas = analysis.formulas
    if note := _why_another_parameter(analysis, asked):
        return replace(analysis, notes=(*analysis.notes, note), why_another_parameter=note)
    if formulas.discriminant or formulas.bifurcation or analysis.critical_point:
        return analysis
    note = (
        f"No result is in terms of {asked}: this analysis has no discriminant and no bifurcation at R0 = 1."
    )
    return replace(analysis, notes=(*analysis.notes, note))


def _with_r0_of(analysis: Analysis, ordinary: Analysis) -> Analysis:
    """Takes R0, and nothing else, from the model whose stages have exponential lengths."""
    if not (ordinary.threshold or ordinary.formulas.r0):
        return analysis
    note = (
        "R0 depends only on the mean length of a stage that nobody leaves early, so F and V are those of "
        "exponential stages with the same means. Stability does not carry over."
    )
    formulas = ordinary.formulas
    return replace(
        analysis,
        formulas=replace(analysis.formulas, r0=formulas.r0, sensitivity_indices=formulas.sensitivity_indices),
        threshold=ordinary.threshold and replace(ordinary.threshold, assumptions=()),
        sensitivity_indices=ordinary.sensitivity_indices,
        checks=(*analysis.checks, *(check for check in ordinary.checks if "R0" in check.name)),
        skipped=tuple(step for step in analysis.skipped if step.step not in ("R0", "R0 formula")),
        notes=(*analysis.notes, note),
    )


def analyze(
    model: Model,
    parameter: str | sp.Symbol | None = None,
    leading: str | sp.Expr | None = None,
    checks: bool = True,
    progress: Progress | None = None,
) -> Analysis:
    require_autonomous(model)
    chosen = chosen_parameter(model, parameter)
    steps, notes = Steps(progress), [*model.notes, *infected_advice(model)]
    model = _special_case(model, chosen, notes)
    notes += _structural_notes(model)
    number, point = None, None
    indices: dict[str, float] = {}
    if missing := lacking_values(model):
        notes.append(symbolic_only(missing))
    else:
        number = steps.attempt("R0", threshold, model) if model.infected else None
        if number:
            indices, point = _near_threshold(model, chosen, steps)
    validation = CrossValidation(model, steps) if checks and not missing else None
    with in_background(
        partial(derive, model, chosen, point and model.symbol(point.parameter), leading), steps=15
    ) as derived:
        found = None if missing else steps.attempt("Equilibria", equilibria, model)
        if validation:
            validation.of_numbers(found, number)
        formulas, skipped = steps.attempt("Formulas", derived) or (Derivation(), [])
    rest = formulas.r0.next_generation.dfe.state if formulas.r0 else {}
    rest = {model.symbol(x): value for x, value in number.dfe.items()} if number else rest
    if rest and len(rest) <= MOST_STATES and (doubt := missing_hosts(model, rest)):
        notes.append(f"{doubt[0].upper()}{doubt[1:]}.")
    analysis = Analysis(model, formulas, number, indices, point, found, (), (), tuple(notes))
    if chosen is not None:
        analysis = _with_parameter_note(analysis, chosen)
    if validation:
        validation.of_formulas(formulas, analysis.known_values, found, number, indices, point)
        analysis = replace(analysis, checks=tuple(validation.checks), runs=tuple(validation.runs))
    analysis = replace(analysis, skipped=(*skipped, *steps.skipped))
    ordinary = None if number or formulas.r0 else with_exponential_stages(model)
    return _with_r0_of(analysis, analyze(ordinary, checks=checks)) if ordinary else analysis


def with_global_stability(analysis: Analysis, model: Model, progress: Progress | None = None) -> Analysis:
    """For each equilibrium, the first of the usual theorems that can be proved for all values."""
    from epistab.verification.claims.verdicts import NOT_SOUGHT
    from epistab.verification.claims.verify import verify  # the provers are slow to import

    theorems = {"interior": ["count(interior) == 1", "count(interior) == 1 and stable(interior)"]}
    if model.infected:
        theorems = {DFE.name: ["R0 <= 1", "R0 < 1"], ENDEMIC.name: ["R0 > 1"]}
    proved, skipped = [], []
    for place, conditions in theorems.items():
        texts = (f'claim "{place}": {given} => globally_stable({place})' for given in conditions)
        for text in texts:
            if found := verify(model, [(text, None)], progress=progress, prove_only=True)[0]:
                proved.append(found)
                break
        else:
            is_open = found.verdict == "vacuous" or found.method.startswith(NOT_SOUGHT)
            reason = "no proof was found. It may be false: try verify" if is_open else found.method
            skipped.append(Skipped(f"Global stability ({place})", reason))
    return replace(analysis, global_stability=tuple(proved), skipped=(*analysis.skipped, *skipped))
