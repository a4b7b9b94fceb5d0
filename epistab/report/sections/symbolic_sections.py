"""What each symbolic result says, in the order in which a paper would derive it."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from epistab.model.claims.statements import R0
from epistab.model.equilibrium_sets import DFE
from epistab.model.model import Model
from epistab.report.formulas import Math
from epistab.report.layout import LINE, width
from epistab.report.writer import Cell, Writer, balanced
from epistab.runtime.words import counted
from epistab.symbolic.algebra.signs import Sign
from epistab.symbolic.equilibria.branches import Branch
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState
from epistab.symbolic.equilibria.endemic import Discriminant, EndemicPolynomial
from epistab.symbolic.stability.characteristic import CharacteristicPolynomial
from epistab.symbolic.stability.routh_hurwitz import RouthTable
from epistab.symbolic.structure.conservation import ConservationLaw
from epistab.symbolic.structure.invariance import Invariance
from epistab.symbolic.threshold.assumptions import Finding
from epistab.symbolic.threshold.bifurcation import BifurcationDirection
from epistab.symbolic.threshold.next_generation import NextGeneration, ReproductionNumber

MOST_ROWS = 24
STATUS = {
    "proved": "proved for all parameters",
    "holds": "holds at these values",
    "fails": "FAILS at these values",
    "conditional": "holds under a condition",
    "undecided": "undecided",
}


def decorated(out: Writer, symbol: sp.Symbol, tex: str, text: str) -> Math:
    own = out.math(symbol)
    return Math(tex.replace("#", own.tex), text.replace("#", own.text))


def some_equations(out: Writer, pairs: Iterable[tuple[Math | sp.Basic, sp.Expr]]) -> None:
    listed = list(pairs)
    is_short = len(listed) <= MOST_ROWS and sum(len(sp.S(f).free_symbols) for _, f in listed) < 300
    shown = listed if is_short else listed[:2]
    out.equations(shown)
    if len(shown) < len(listed):
        out.text(f"and {len(listed) - len(shown)} more.")


def write_terms(out: Writer, terms: Mapping[sp.Symbol, sp.Expr], tex: str, text: str) -> None:
    """One equation for each state, whose name takes the place of # on the left side."""
    some_equations(out, ((decorated(out, x, tex, text), term) for x, term in terms.items()))


def write_derivatives(out: Writer, model: Model) -> None:
    write_terms(out, dict(zip(model.states, model.written, strict=True)), "#'", "#'")


def named_factors(letter: str, multiplicities: Sequence[int]) -> tuple[list[Math], Math]:
    """Numbered names for the factors, and their product."""
    names = [Math(f"{letter}_{{{n}}}", f"{letter}{n}") for n in range(1, len(multiplicities) + 1)]
    product = Math("", "")
    for name, power in zip(names, multiplicities, strict=True):
        product += Math(f"{name.tex}^{{{power}}}", f"{name.text}^{power}") if power > 1 else name
    return names, product


def write_state(out: Writer, state: Mapping[sp.Symbol, sp.Expr], mark: str) -> None:
    tex = r"#^{\circ}" if mark == "0" else "#^{*}"
    write_terms(out, {x: value for x, value in state.items() if value not in (0, x)}, tex, "#")
    empty = [x for x, value in state.items() if value == 0]
    if len(empty) > MOST_ROWS or (empty and len(empty) == len(state)):
        out.text("All states are zero." if len(empty) == len(state) else "The other states are zero.")
    elif empty:
        out.text("with ", *out.listed(empty, " = "), " = 0.")


def write_model(out: Writer, model: Model, with_equations: bool = True) -> None:
    with out.as_written():
        if with_equations:
            write_derivatives(out, model)
        if model.written_definitions:
            out.text("with" if with_equations else "The definitions are")
            some_equations(out, model.written_definitions.items())
        _write_values(out, model)


def _write_values(out: Writer, model: Model) -> None:
    valued = [p for p in model.parameters if p in model.values]
    shown = valued if len(valued) <= 60 else [p for p in valued if "[" not in p.name][:60]
    values: list[Cell] = [
        out.math(sp.Eq(p, sp.Float(model.values[p].evalf()), evaluate=False)) for p in shown
    ]
    if len(shown) < len(valued):
        values.append(f"{len(valued) - len(shown)} entries of tables")
    if values:
        out.sentence("Values: {}.", out.listed(values))
    for event in model.events:
        changes = (sp.Eq(target, value, evaluate=False) for target, value in event.changes)
        options = f" ({', '.join(listed)})" if (listed := event.options(str)) else ""
        out.text("When ", event.condition, f" becomes true{options}, set ", *out.listed(changes), ".")
    if 0 < len(model.assumptions) <= MOST_ROWS:
        assumed = [out.math(a.condition) for a in model.assumptions]
        assumed.sort(key=lambda own: (own.text.split()[0], "<" in own.text, own.text))  # lower bounds first
        out.text("Assumed: ", *out.listed(assumed), ".")


def write_law(out: Writer, law: ConservationLaw) -> None:
    if width(law.quantity) > 2 * LINE and not all(weight.is_number for weight in law.weights.values()):
        out.text("A long weighted sum of the states is conserved too: see the JSON output.")
        return
    out.equations([(law.total, law.quantity)])
    conserved = (
        "is conserved" if law.in_transit == 0 else "is conserved, counting what is under way in a delay"
    )
    if law.level not in (None, law.total) and width(law.level) < 20:
        out.sentence("{}, at the level {}.", conserved, law.level)
    else:
        out.text(f"{conserved}.")


def write_finding(out: Writer, finding: Finding) -> None:
    out.text(f"{finding.statement[0].upper()}{finding.statement[1:]}: {STATUS[finding.status]}.")
    if finding.formula is not None and finding.status != "fails":
        out.conditions(list(sp.And.make_args(finding.formula))[:6])
    if finding.conditions and finding.status != "proved":
        out.text("It needs")
        out.conditions(finding.conditions[:6])


def write_invariance(out: Writer, found: Invariance) -> None:
    for finding in filter(None, (found.orthant, found.region, found.bounded)):
        if finding is found.bounded and finding.formula is not None:
            statement = f"{finding.statement}, and approach or stay in the region below"
            finding = Finding(statement, finding.status, (), finding.formula)
        write_finding(out, finding)


def write_disease_free(out: Writer, dfe: DiseaseFreeState) -> None:
    out.text("The disease-free state:")
    write_state(out, dfe.state, "0")
    for name, level in list(dfe.totals.items())[:6]:
        if level is None:
            out.sentence("{} is a conserved total that is not given.", name)
        else:
            out.sentence("{} is a conserved total, here {}.", name, level)
    if dfe.others:
        out.text(f"It is one of {len(dfe.others) + 1}; a 'dfe:' line picks another.")


def write_split(out: Writer, new: Mapping[sp.Symbol, sp.Expr]) -> None:
    out.text("New infections (all other terms are transitions):")
    write_terms(out, {x: rate for x, rate in new.items() if rate != 0}, r"\mathcal{F}_{#}", "into #")


def write_next_generation(out: Writer, found: NextGeneration) -> None:
    write_disease_free(out, found.dfe)
    write_split(out, found.new_infections)
    if out.brief:
        return

    def listed(states: Sequence[sp.Symbol]) -> list[Cell]:
        return out.listed(states) if len(states) <= MOST_ROWS else ["the infected states"]

    out.text("Transitions:")
    write_terms(out, found.transitions, r"\mathcal{V}_{#}", "out of #")
    out.sentence("Their Jacobians at the disease-free state, with respect to {}:", listed(found.infected))
    out.matrix("F", found.F)
    out.matrix("V", found.V)
    if found.entry_states:
        template = "The next-generation matrix {}, reduced to {}, where new infections enter:"
        out.sentence(template, Math("F V^{-1}", "F V^-1"), listed(found.entry_states))
        out.matrix("K", found.reduced_matrix)


def write_r0(out: Writer, r0: ReproductionNumber) -> None:
    write_next_generation(out, r0.next_generation)
    if r0.formula is None:
        if out.brief:
            out.matrix("K", r0.next_generation.reduced_matrix)
        template = (
            "{} is the spectral radius of the reduced next-generation matrix {}. It has no closed form."
        )
        out.sentence(template, R0, Math("K", "K"))
        return
    routes = ", one term for each route of transmission" if len(r0.routes) > 1 else ""
    out.text(f"The reproduction number{routes}:")
    out.equations([(R0, r0.formula)])
    out.r0 = r0.formula


def write_branch(out: Writer, branch: Branch) -> None:
    kind = "" if branch.kind == "other" else branch.kind + " "
    if len(branch.unknowns) > len(branch.equations):
        out.text(f"A family of {kind}equilibria:")
    else:
        out.text(f"{'A' if branch.kind == DFE.kind else 'An'} {kind}equilibrium:")
    write_state(out, branch.in_r0, "*")
    if branch.equations:
        out.text("in which ", *out.listed(branch.unknowns), " must solve")
        out.equations([*((sp.S.Zero, equation) for equation in branch.equations), *branch.forces.items()])
    conditions = [c for c in branch.conditions_in_r0 if c.is_Relational]
    if conditions:
        out.text("It is inside the domain where")
        out.conditions(conditions)
    if branch.nonzero and not conditions:
        out.text("It is assumed that")
        out.relations((factor, "!=", sp.S.Zero) for factor in branch.nonzero)


def write_endemic_polynomial(out: Writer, found: EndemicPolynomial) -> None:
    x = found.variable
    if found.meaning is not None:
        out.text("With the force of infection")
        out.equations([(x, found.meaning)])
    article = "The" if found.meaning is None else "the"
    out.sentence("{} endemic states come from the positive roots {} of", article, x)
    out.equations([(sp.S.Zero, sp.Add(*(a * x**n for n, a in enumerate(found.symbols))))], x)
    out.equations(reversed(list(zip(found.symbols, found.in_r0, strict=True))))
    if not out.brief:
        out.text("Each root gives the state")
        write_state(out, found.state, "*")
    if conditions := [c for c in found.conditions if c.is_Relational]:
        out.text("A root counts only if its state is inside the domain:")
        out.conditions(conditions)
    _write_counts(
        out, found, "endemic states" if all(c == sp.true for c in found.conditions) else "positive roots"
    )


def _cases_in_r0(out: Writer, found: EndemicPolynomial, scale: sp.Expr, r0: sp.Expr) -> None:
    """For a_2 x^2 + a_1 x + scale*(1 - r0), with a_2 and the scale positive. ``r0`` is a power of R0."""
    a, above = found.symbols, sp.Gt(R0, 1)
    if found.degree == 1 or found.generic_signs[1] in Sign.NONNEGATIVE:
        out.sentence("one if {}, and none otherwise.", above)
        return
    critical, less = Math(r"\mathcal{R}_0^c", "R0_c"), Math("<", "<")
    falling: list[Cell] = [] if found.generic_signs[1] == Sign.NEGATIVE else [sp.Lt(a[1], 0), " and "]
    out.sentence("(i) one if {};", above)
    out.sentence("(ii) two if {}{};", falling, critical + less + out.math(r0) + less + out.math(sp.S.One))
    out.sentence("(iii) one if {}{} equals {} or 1;", falling, r0, critical)
    out.sentence("(iv) none otherwise. The discriminant vanishes where {} equals", r0)
    out.equations([(critical, 1 - a[1] ** 2 / (4 * a[2] * scale))])


def _write_counts(out: Writer, found: EndemicPolynomial, counted: str) -> None:
    top, sign = found.symbols[-1], found.generic_signs[-1]
    given: list[Cell] = ["The"] if sign.is_strict else ["With ", sp.Ne(top, 0), ", the"]
    in_r0 = found.constant_in_r0 if sign in Sign.NONNEGATIVE else None
    if not found.counts:
        out.text(
            "By Descartes' rule, the positive roots number as many as the sign changes of the "
            "coefficients, or fewer by an even number."
        )
        if in_r0:
            template = "{} number of them, with multiplicity, is odd if {} and even if {}."
            out.sentence(template, given, sp.Gt(R0, 1), sp.Lt(R0, 1))
        return
    out.sentence("{} number of {} is", given, counted)
    if in_r0:
        return _cases_in_r0(out, found, *in_r0)
    rule = {found.symbols[0]: 1 - R0} if found.constant_in_r0 else {}  # which has the same sign
    for count, word in ((1, "one"), (2, "two")):
        for case in sp.ordered(sp.Or.make_args(found.counts.get(count, sp.false))):
            parts = (c if c.lhs.is_Add else c.xreplace(rule) for c in sp.ordered(case.atoms(sp.Rel)))
            if case != sp.false:
                out.sentence("{} if {};", word, out.listed(map(balanced, parts), " and ") or "always")
    out.text("none otherwise.")


def write_discriminant(out: Writer, found: Discriminant) -> None:
    p = found.parameter
    out.text("Two endemic states can merge only where the discriminant vanishes. As a polynomial in ", p, ":")
    terms = (c * p**n for n, c in enumerate(found.symbols) if found.coefficients[n] != 0)
    out.equations([(decorated(out, p, "G(#)", "G(#)"), sp.Add(*terms))], p)
    out.equations(pair for pair in zip(found.symbols, found.coefficients, strict=True) if pair[1] != 0)
    if found.roots_in_symbols:
        out.text("Its roots:" if len(found.roots_in_symbols) > 1 else "Its root:")
    marks = ["*"] if len(found.roots_in_symbols) == 1 else ["L", "U"]
    out.equations(
        (decorated(out, p, f"#^{{{mark}}}", f"#^{mark}"), root)
        for mark, root in zip(marks, found.roots_in_symbols, strict=False)
    )


def write_characteristic(out: Writer, found: CharacteristicPolynomial) -> None:
    s = found.variable
    names, product = named_factors("p", [factor.multiplicity for factor in found.factors])
    out.text("The characteristic polynomial is ", product if names else "1", ", with")
    out.equations(zip(names, (factor.expression(s) for factor in found.factors), strict=True), s)
    if found.conserved:
        out.text(
            f"Conservation adds {counted(found.conserved, 'root')} at zero, with no bearing on stability."
        )
    needs = [condition for factor in found.factors for condition in factor.conditions or ()]
    unwritten = [name for name, factor in zip(names, found.factors, strict=True) if factor.conditions is None]
    if sp.false in needs:
        out.text("Some root never has a negative real part.")
    elif needs := [need for need in needs if need.is_Relational]:
        out.text("By Lienard and Chipart, the roots have negative real parts if and only if")
        out.conditions(needs)
    elif len(unwritten) < len(names):
        which = "the other factors" if unwritten else "every factor"
        out.text(f"The Lienard-Chipart conditions of {which} hold throughout the domain.")
    if unwritten:
        out.text("The conditions for ", *out.listed(unwritten), " are too long to print.")


def write_bifurcation(out: Writer, found: BifurcationDirection) -> None:
    p, solved_for, at_one = found.parameter, found.threshold.lhs, sp.Eq(R0, 1, evaluate=False)
    if solved_for == p:
        out.text("As ", p, " varies, ", at_one, " where")
    else:
        template = (
            "The parameter that varies is {}. The equation {} is not linear in {}, so it is written solved "
            "for {}. The threshold is where {} satisfies"
        )
        out.sentence(template, p, at_one, p, solved_for, p)
    out.equations([found.threshold.args])
    if found.has_rivals:
        out.text(
            "R0 is the greatest of several numbers. This concerns one, and holds only while the "
            "others are below 1."
        )
    if not out.brief:
        out.text("There the Jacobian has the right null vector")
        some_equations(out, ((found.vector_symbols[x], value) for x, value in found.right_vector.items()))
        out.text("in the order of the states, and a left null vector with")
        write_terms(out, found.left_vector, "v_{#}", "v_#")
        out.text("Castillo-Chavez and Song's coefficients are")
        a = found.a if width(found.a) < 2 * LINE else found.a_in_vectors
        out.equations([(Math(r"\mathbf{a}", "a"), a), (Math(r"\mathbf{b}", "b"), found.b)])
    if found.a == 0:
        out.text("The coefficient a vanishes, so these terms do not decide the direction.")
    elif found.backward_if in (sp.true, sp.false):
        out.text(f"The bifurcation is {'always' if found.backward_if == sp.true else 'never'} backward.")
    elif out.is_printable(found.backward_if):
        out.text("The bifurcation is backward if and only if")
        out.conditions([found.backward_if])
    else:
        rest = "; the JSON output has that condition in the parameters."
        out.text("The bifurcation is backward if and only if ", Math(r"\mathbf{a} > 0", "a > 0"), rest)


def write_routh_table(out: Writer, table: RouthTable) -> None:
    degree, columns = len(table.rows) - 1, len(table.rows[0])
    rows = []
    remarks = dict.fromkeys(table.zero_pivots, "zero pivot") | dict.fromkeys(table.zero_rows, "zero row")
    for n, row in enumerate(table.rows):
        cells = [entry if width(entry) < LINE / columns - 2 else out.names.name(entry) for entry in row]
        power, padding = degree - n, [""] * (columns - len(row))
        rows.append([Math(f"s^{{{power}}}", f"s^{power}"), *cells, *padding, remarks.get(power, "")])
    out.table(["power", *[""] * columns, "replaced"], rows)
    if table.zero_rows:
        out.text("A zero row is replaced by the derivative of the row above it.")
    if table.zero_pivots:
        template = "A row that starts with k zeros is multiplied by {}, which moves no root across the axis."
        out.sentence(template, Math("1 + (-s^2)^k", "1 + (-s^2)^k"))
    if table.right is not None and table.on_axis is not None:
        right, on_axis, left = table.right, table.on_axis, degree - table.right - table.on_axis
        out.text(f"Roots right of the imaginary axis: {right}; on it: {on_axis}; left of it: {left}.")
    elif sp.false in table.conditions:
        out.text("Some root never has a negative real part.")
    else:
        out.text("All roots have negative real parts if and only if")
        out.conditions(table.conditions)
