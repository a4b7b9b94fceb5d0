"""Figures of states along a variable other than time, and along that variable and time."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epistab.model.names import family_of
from epistab.numeric.solvers.compiled import Array
from epistab.report.figures.plots import BLUE, GREY, RED, family_panels, legend_above, named, panels

Curves = tuple[str, Array, Mapping[str, Array], str]  # label, abscissas, curves by name, and stability


def profiles(sets: Sequence[Curves], axis: str) -> Any:
    figure, axes = family_panels(name for _, _, curves, _ in sets for name in curves)
    colours = [BLUE, RED, "#2a8a5b", "#8a5fb8", "#c98a1b"]
    if len(sets) > 1:
        colours.insert(0, GREY)
    for family, one in axes.items():
        for (label, places, curves, stability), colour in zip(sets, itertools.cycle(colours)):
            members = {name: values for name, values in curves.items() if family_of(name) == family}
            style = "-" if stability in ("stable", "") else "--"
            for n, (name, values) in enumerate(members.items()):
                if len(sets) == 1 and len(members) > 1:  # colours tell the members of the family apart
                    one.plot(places, values, style, linewidth=1.2, label=name[len(family) :] or None)
                else:
                    shown = label if label and n == 0 else None
                    one.plot(places, values, style, linewidth=1.2, color=colour, label=shown)
        one.update_datalim([(one.dataLim.x0, 0)])
        one.autoscale_view()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if 0 < len(labels) <= 10:
        legend_above(figure, handles, labels)
    figure.supxlabel(axis, fontsize=9)
    return figure


def heat_maps(across: Array, up: Array, fields: Mapping[str, Array], across_name: str, up_name: str) -> Any:
    """Each field has a row for each value ``across``."""
    shown = list(fields.items())[:12]
    figure, axes = panels(len(shown), 1.9 if len(shown) > 3 else 2.6)
    for one, (name, values) in zip(axes, shown, strict=True):
        top = np.nanquantile(values, 0.995)  # one short outbreak would otherwise take the whole scale
        is_clipped = np.nanmin(values) < top < np.nanmax(values) / 2
        picture = one.pcolormesh(
            across, up, values.T, shading="nearest", rasterized=True, vmax=top if is_clipped else None
        )
        bar = figure.colorbar(picture, ax=one, extend="max" if is_clipped else "neither")
        bar.ax.tick_params(labelsize=7)
        bar.ax.yaxis.get_offset_text().set_size(7)
        one.set_title(named(name), fontsize=10)
    figure.supxlabel(across_name, fontsize=9)
    figure.supylabel(up_name, fontsize=9)
    return figure
