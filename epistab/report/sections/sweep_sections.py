"""What a sweep says, with its maps."""

from typing import Any

import numpy as np
import sympy as sp

from epistab.model.equilibrium_sets import DFE, ENDEMIC
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.sweep.results import MOST_RANKED, Sweep
from epistab.report.figures.plots import BLUE, GREY, RED, named, panels
from epistab.report.formulas import number_math
from epistab.report.writer import Writer

_MOST_SIDE = 600
_COUNTS = ("endemic", "stable_endemic", "stable_dfe", "equilibria", "stable")
_SHADES = ["#d5e4f5", "#f5c9a0", "#a8d5ab", "#d3b3e0", "#f2e58c", "#ec9d9a", "#8fbfe0", "#c9b79c", "#b5b5b5"]


def _title(name: str) -> str:
    return name.replace("$", r"\$")


def _thinned(found: Sweep) -> Array:
    """Shape (columns, *grid), with at most so many points a side."""
    strides = np.array([-(-count // _MOST_SIDE) for count in found.shape])
    rows = found.rows_where(
        lambda indices: (np.array(np.unravel_index(indices, found.shape)) % strides[:, None] == 0).all(axis=0)
    )
    return rows.reshape(len(rows), *(-(-np.array(found.shape) // strides)))


def _label_axes(axes: Any, found: Sweep) -> None:
    for which, axis in zip("xy", found.design.axes, strict=False):
        scale = "log" if axis.is_logarithmic else "linear"
        axes.set(**{f"{which}label": named(axis.name), f"{which}scale": scale})


def _region(values: dict[str, float]) -> str:
    if any(value < 0 for value in values.values()):
        return "failed"
    if values.get("endemic") == 0:
        values = {name: value for name, value in values.items() if name != "stable_endemic"}
    nouns = {"stable_endemic": "stable" if "endemic" in values else f"stable {ENDEMIC.kind}"}
    parts = [f"{value:g} {nouns.get(name, name)}" for name, value in values.items() if name != "stable_dfe"]
    if "stable_dfe" in values:
        parts.append(f"{DFE.kind} {'stable' if values['stable_dfe'] else 'not stable'}")
    return ", ".join(parts)


def _regions(found: Sweep) -> Any:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    (x, y, *rows), (figure, (axes,)) = _thinned(found), panels(1, 4.2)
    columns = dict(zip(found.quantities, rows, strict=True))
    names = [name for name in _COUNTS if name in columns]
    kinds, places = np.unique(
        np.nan_to_num([columns[name].ravel() for name in names], nan=-1).T, axis=0, return_inverse=True
    )
    labels = [_region(dict(zip(names, kind, strict=True))) for kind in kinds]
    colours = ["black" if label == "failed" else _SHADES[n % len(_SHADES)] for n, label in enumerate(labels)]
    shades, top = ListedColormap(colours), len(kinds) - 0.5
    axes.pcolormesh(x, y, places.reshape(x.shape), cmap=shades, vmin=-0.5, vmax=top, rasterized=True)
    if "R0" in columns and np.nanmin(columns["R0"], initial=1) < 1 < np.nanmax(columns["R0"], initial=1):
        threshold = axes.contour(x, y, columns["R0"], [1], colors="black", linewidths=1)
        axes.clabel(threshold, fmt=r"$\mathcal{R}_0 = %g$", fontsize=8)
    key = dict(zip(labels, colours, strict=True))
    patches = [Patch(color=colour, label=label) for label, colour in key.items()]
    figure.legend(handles=patches, loc="outside upper center", fontsize=8, frameon=False)
    _label_axes(axes, found)
    return figure


def _values(found: Sweep, names: list[str]) -> Any:
    (figure, axes), count = panels(len(names), 2.8), len(found.parameters)
    rows = found.sample(3000) if found.design.samples else _thinned(found)
    for one, name in zip(axes, names, strict=True):
        own, level = rows[count + found.quantities.index(name)], {"R0": 1, "growth": 0}.get(name)
        if count == 1:
            one.plot(rows[0], own, "." if found.design.samples else "-", color=BLUE)
        elif found.design.samples:
            figure.colorbar(one.scatter(rows[0], rows[1], c=own, s=6), ax=one)
        else:
            figure.colorbar(one.pcolormesh(rows[0], rows[1], own, rasterized=True), ax=one)
            if level is not None and np.nanmin(own, initial=level) < level < np.nanmax(own, initial=level):
                one.contour(rows[0], rows[1], own, [level], colors="white", linewidths=1)
        one.set_title(_title(name), fontsize=10)
        _label_axes(one, found)
    return figure


def _correlations(found: Sweep) -> Any:
    shown = list(found.prcc.items())[:6]
    figure, axes = panels(len(shown), 0.8 + 0.25 * len(found.parameters))
    for one, (name, own) in zip(axes, shown, strict=True):
        colours = [RED if value > 0 else BLUE for value in own.values()]
        one.barh(range(len(own)), list(own.values()), color=colours, tick_label=list(map(named, own)))
        one.axvline(0, color=GREY, linewidth=0.5)
        one.set(xlim=(-1, 1), ylim=(len(own) - 0.5, -0.5))
        one.set_title(_title(name), fontsize=10)
    figure.supxlabel("partial rank correlation", fontsize=9)
    return figure


def write_sweep(out: Writer, found: Sweep) -> None:
    design = found.design
    if design.samples:
        kind = f"A Latin hypercube of {design.size:,} points"
    else:
        kind = f"A grid of {' x '.join(map(str, found.shape))} points"
    spans = [part for axis in design.axes for part in (sp.Symbol(axis.name), axis.low, axis.high)]
    out.sentence("{}: " + "; ".join("{} from {} to {}" for _ in design.axes) + ".", kind, *spans)
    if found.resumed:
        out.text(f"An earlier run had finished {found.resumed:,} of them.")
    rows = (
        [name, *(v if np.isfinite(v) else "" for v in own.values())] for name, own in found.summary.items()
    )
    out.table(["", "least", "mean", "greatest"], rows)
    is_map = len(found.parameters) == 2 and not design.samples
    if is_map and set(found.quantities) & set(_COUNTS):
        out.figure("Regions by the number and stability of equilibria.", lambda: _regions(found))
    names = [name for name in found.quantities if not (is_map and name in _COUNTS)][:6]
    if names and len(found.parameters) <= 2:
        key = " A white line marks R0 = 1, or a growth rate of zero." if is_map else ""
        out.figure(f"The quantities.{key}", lambda: _values(found, names))
    if found.prcc:
        out.heading("Partial rank correlations")
        columns = found.prcc.values()
        correlations = (
            [sp.Symbol(p), *(number_math(own[p], 3) for own in columns)] for p in found.parameters
        )
        out.table(["", *found.prcc], correlations)
        count = min(design.size, MOST_RANKED)
        chance = number_math(2 / max(count - len(found.parameters) - 1, 4) ** 0.5, 2)
        caveat = " may be chance, and they describe only monotone dependence."
        out.text(f"From {count:,} points. Sizes below about ", chance, caveat)
        out.figure("Partial rank correlations.", lambda: _correlations(found))
    if found.failed:
        out.heading("Points that failed")
        out.table(["points", "reason"], ([f"{count:,}", reason] for reason, count in found.failures.items()))
