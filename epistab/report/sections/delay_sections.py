"""What the results for delay models say."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from epistab.analyses.crossings import Crossing, CrossingBranch, Crossings
from epistab.report.figures import plots
from epistab.report.formulas import Math, number_math
from epistab.report.sections import outline
from epistab.report.sections.symbolic_sections import MOST_ROWS, named_factors
from epistab.report.writer import Cell, Writer
from epistab.runtime.errors import NotApplicable
from epistab.runtime.words import counted
from epistab.symbolic.stability.crossing_formulas import (
    CrossingFormulas,
    crossing_speed,
    least_angle,
    on_axis,
    squared_frequency,
)
from epistab.symbolic.stability.delay_linearisation import Delay
from epistab.symbolic.stability.quasi_polynomial import CharacteristicEquation, QuasiFactor

_DIRECTIONS = {1: "right", -1: "left", 0: "touch"}


def write_jacobians(out: Writer, jacobians: Mapping[Delay, sp.MatrixBase]) -> None:
    for n, (delay, matrix) in enumerate(jacobians.items()):
        if n == 0:
            out.text("The Jacobian for the present:")
        elif isinstance(delay, tuple):
            out.sentence("The Jacobian for the window from {} to {}:", *delay)
        else:
            out.sentence("The Jacobian for the delay {}:", delay)
        out.matrix(f"J{n}", matrix, f"J_{{{n}}}")


def _sum_of(symbols: list[sp.Expr], variable: sp.Symbol) -> sp.Expr:
    return sp.Add(*(c * variable**n for n, c in enumerate(reversed(symbols))))


def _named_coefficients(
    out: Writer, letters: str, coefficients: tuple[sp.Expr, ...], is_monic: bool
) -> tuple[list[sp.Expr], list[tuple[sp.Symbol, sp.Expr]]]:
    """Symbols such as P_1, P_2 for the coefficients, unless these are short enough to stand as they are."""
    if sum(map(sp.count_ops, coefficients)) < 6:
        return list(coefficients), []
    leading, rest = ([sp.S.One], coefficients[1:]) if is_monic else ([], coefficients)
    symbols = out.names.series(letters, len(rest))
    return leading + symbols, list(zip(symbols, rest, strict=True))


def _write_frequency_polynomial(
    out: Writer, found: CrossingFormulas, general: list[sp.Expr]
) -> list[sp.Expr]:
    """Its coefficients in those of P and Q, and then in the parameters. Returns them as they were written."""
    omega, z, w = found.omega, found.z, out.math(found.omega)
    square = Math(
        rf"|P(\mathrm{{i}}{w.tex})|^2 - |Q(\mathrm{{i}}{w.tex})|^2", f"|P(i {w.text})|^2 - |Q(i {w.text})|^2"
    )
    root = Math(rf"\mathrm{{i}}{w.tex}", f"i {w.text}")
    out.sentence("A root {} needs {} to be a positive root of {}, which is", root, sp.Eq(z, omega**2), square)
    symbols, pairs = _named_coefficients(out, "f g F", found.coefficients, True)
    lines: list[tuple[Math | sp.Expr, sp.Expr]] = [(sp.Function("F")(z), _sum_of(symbols, z))]
    for (symbol, derived), short in zip(pairs, general[1:], strict=False):
        in_own_names = not short.free_symbols <= derived.free_symbols
        if in_own_names:
            lines.append((symbol, short))
        if not in_own_names or sp.count_ops(derived) < 25:
            lines.append((symbol, derived))
    out.equations(lines, z)
    signs = (Math(sign.replace(">=", r"\geq").replace("<=", r"\leq"), sign) for sign in found.signs[1:])
    if known := [
        out.math(symbol) + sign for (symbol, _), sign in zip(pairs, signs, strict=False) if sign.text
    ]:
        out.text("Proved for all parameters: ", *out.listed(known), ".")
    return symbols


def _write_crossing(out: Writer, found: CrossingFormulas, P: list[sp.Expr], Q: list[sp.Expr]) -> None:
    omega, w = found.omega, out.math(found.omega)
    general, _, cos, sin = on_axis(P, Q, omega, sp.S)
    F = _write_frequency_polynomial(out, found, [sp.expand_mul(c) for c in general[::-1]])[::-1]
    if all(sign in ("> 0", ">= 0", "= 0") for sign in found.signs):
        return
    out.text("At such a root")
    out.equations([(sp.cos(omega * found.delay), cos), (sp.sin(omega * found.delay), sin)], omega)
    for n, direction in enumerate(found.directions, 1):
        own = sp.Symbol(f"{omega.name}_{n}")
        frequency = found.frequencies[n - 1]
        if sp.count_ops(frequency) >= 12:
            frequency = sp.sqrt(squared_frequency(F, direction))
        out.text(
            "Where it is real, this frequency has the least critical delay below, on the branch of "
            "the arc cosine that the sine picks:"
        )
        critical = (least_angle(cos, sin, found.sine_sign) / omega).xreplace({omega: own})
        out.equations([(own, frequency), (Math(rf"\tau^{{*}}_{{{n}}}", f"tau*_{n}"), critical)])
        slope = "F' > 0" if direction > 0 else "F' < 0"
        moves = "" if found.depends_on_delay else f", so the roots cross to the {_DIRECTIONS[direction]}"
        out.sentence("Further ones follow every {}. There {}{}.", 2 * sp.pi / own, Math(slope, slope), moves)
    if found.speed is not None:
        tau = out.math(found.delay) if found.delay.is_Symbol else Math(r"\tau", "tau")
        speed = Math(rf"\frac{{d\operatorname{{Re}}\lambda}}{{d{tau.tex}}}", f"d Re(root)/d {tau.text}")
        out.text("A root crosses at the speed")
        out.equations(
            [(speed, found.speed if found.depends_on_delay else crossing_speed(P, Q, omega, found.delay))]
        )
    if found.depends_on_delay:
        tex = rf"S_n(\tau) = \tau - \tau^{{*}}(\tau) - 2\pi n/{w.tex}(\tau)"
        zero_of = Math(tex, f"S_n(tau) = tau - tau*(tau) - 2 pi n/{w.text}(tau)")
        template = (
            "The coefficients depend on the delay, so a crossing is a zero of {}, and its direction is the "
            "sign of {} (Beretta and Kuang)."
        )
        out.sentence(template, zero_of, Math("F' S_n'", "F' S_n'"))
    elif not found.frequencies:
        out.text("The roots cross to the right where ", Math("F' > 0", "F' > 0"), ".")


def _write_absolute_stability(out: Writer, found: CrossingFormulas) -> None:
    conditions = found.delay_independent
    if not conditions:
        out.text(
            "This factor is stable at every delay: it is so without delay, and no root can reach the axis."
        )
    elif sp.false in conditions and found.exact:
        out.text("This factor is never stable at every delay.")
    elif sp.false in conditions:
        out.text("The signs of the coefficients do not rule out a crossing.")
    else:
        converse = " and only if" if found.exact else ""
        out.text(
            "This factor is stable at every delay if",
            ", for every delay," if found.depends_on_delay else converse,
        )
        out.conditions(c for c in conditions if c.is_Relational)
        for either in (c for c in conditions if not c.is_Relational):
            out.text("and at least one of")
            for one in either.args:
                out.conditions([one])


def _write_factor(out: Writer, name: Math, factor: QuasiFactor, s: sp.Symbol) -> None:
    if factor.crossing:
        (_, P), (kernel, Q) = factor.parts.items()
        p, p_pairs = _named_coefficients(out, "P p U", P, True)
        q, q_pairs = _named_coefficients(out, "Q q W", Q, False)
        out.text(name, " is ", Math("P + Q", "P + Q") + out.math(kernel), ", with")
        polynomials = (sp.Function("P")(s), _sum_of(p, s)), (sp.Function("Q")(s), _sum_of(q, s))
        out.equations([*polynomials, *p_pairs, *q_pairs], s)
        _write_crossing(out, factor.crossing, p, q)
        _write_absolute_stability(out, factor.crossing)
        return
    out.equations([(name, factor.expression(s))], s)
    if needs := [condition for condition in factor.conditions or () if condition.is_Relational]:
        out.text(f"It is stable{' without delay' if len(factor.parts) > 1 else ''} if and only if")
        out.conditions(needs)


def write_characteristic_equation(out: Writer, found: CharacteristicEquation) -> None:
    names, product = named_factors("h", [factor.multiplicity for factor in found.factors])
    out.text("The characteristic equation is ", product + Math("= 0", "= 0"), ".")
    for name, factor in sorted(zip(names, found.factors, strict=True), key=lambda pair: len(pair[1].parts)):
        _write_factor(out, name, factor, found.variable)
    if found.conserved:
        out.text(
            f"Conservation puts {counted(found.conserved, 'root')} at zero, with no bearing on stability."
        )


def _draw_branch(branch: CrossingBranch, crossings: list[tuple[float, float]], parameter: str) -> Any:
    """The unstable count with the stable windows, the real parts of the roots, and their paths in the
    plane.
    """
    figure, (counts, parts, plane) = plots.panels(3, 2.4)
    edges = [*(w.start for w in branch.windows), branch.windows[-1].end]
    label = plots.named(parameter)
    unstable = [w.unstable_roots for w in branch.windows]
    counts.stairs(unstable, edges, baseline=None, color=plots.RED, linewidth=1.5)
    counts.yaxis.get_major_locator().set_params(integer=True)
    points = []
    for value in np.linspace(edges[0], edges[-1], 162)[1:-1]:
        with suppress(NotApplicable):
            roots = branch.path.spectrum(value).roots
            points += [(value, root.real, root.imag) for root in roots[roots.imag >= 0][:40]]
    values, real, imaginary = np.array(points).reshape(-1, 3).T
    depth = -max(np.percentile(np.abs(real), 70) if len(real) else 1, 1e-300)
    values, real, imaginary = (row[real > 1.5 * depth] for row in (values, real, imaginary))
    parts.scatter(values, real, s=2, color=plots.BLUE, rasterized=True)
    parts.axhline(0, color=plots.GREY, linewidth=0.5)
    paths = plane.scatter(real, imaginary, s=3, c=values, rasterized=True)
    figure.colorbar(paths, ax=plane, label=label).ax.tick_params(labelsize=8)
    plane.axvline(0, color=plots.GREY, linewidth=0.5)
    for value, omega in crossings[:60]:
        parts.plot(value, 0, "o", color=plots.RED, markersize=3.5)
        plane.plot(0, omega, "o", color=plots.RED, markersize=3.5)
    for axes, across, up in (
        (counts, label, "unstable roots"),
        (parts, label, "real part"),
        (plane, "real part", "imaginary part"),
    ):
        axes.set_xlabel(across, fontsize=9)
        axes.set_ylabel(up, fontsize=9)
        for start, end in branch.stable_windows if axes is not plane else ():
            axes.axvspan(start, end, color="#2e9b57", alpha=0.15, linewidth=0)
    return figure


def _crossing_row(c: Crossing) -> list[Cell]:
    period: Cell = 2 * np.pi / c.omega if c.omega else ""
    times = f", {c.multiplicity} times" if c.multiplicity > 1 else ""
    return [number_math(c.value, 10), number_math(c.omega, 10), period, _DIRECTIONS[c.direction] + times]


def write_crossings(out: Writer, found: Crossings) -> None:
    p = sp.Symbol(found.parameter)
    others = "there are no others" if found.complete else "the search cannot rule out others"
    template = "{} of a pair of roots as {} runs from {} to {}; {}."
    out.sentence(template, counted(len(found.crossings), "crossing"), p, *found.range, others)
    for n, branch in enumerate(found.branches):
        out.heading(f"E{n}: {branch.kind} equilibrium".replace("other ", ""))
        state = [out.valued(x, value) for x, value in list(branch.state.items())[:12]]
        start, end = branch.windows[0].start, branch.windows[-1].end
        where: list[Cell] = (
            [] if branch.path.fixed else ["It exists from ", start, " to ", end, ". Halfway, "]
        )
        out.sentence("{}{}. Method: {}.", where, out.listed(state), branch.method)
        own = sorted(
            (c for c in (*found.crossings, *found.zero_crossings) if c.branch == n), key=lambda c: c.value
        )
        if own:
            out.table([p, "frequency", "period", "direction"], map(_crossing_row, own[:MOST_ROWS]))
        rows = ((w.start, w.end, str(w.unstable_roots), w.stability) for w in branch.windows[: MOST_ROWS + 1])
        out.table(["from", "to", "unstable roots", "stability"], rows)
        if len(own) > MOST_ROWS:
            more, stable = len(own) - MOST_ROWS, len(branch.stable_windows)
            out.text(f"The JSON and CSV outputs have {more} more. Stable windows in all: {stable}.")
        marks = [(c.value, c.omega) for c in own]
        draw = partial(_draw_branch, branch, marks, found.parameter)
        out.figure(f"E{n}: stable windows are green, crossings red.", draw)
    outline.write_checked(out, found.checks, found.skipped)
