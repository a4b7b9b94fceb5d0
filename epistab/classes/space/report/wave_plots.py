"""Figures of waves and dispersion."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epistab.classes.space.numeric.bounds import BoundingSolutions
from epistab.classes.space.numeric.dispersion import UniformEquilibrium
from epistab.classes.space.numeric.fronts import Front
from epistab.classes.space.numeric.leading_edge import LeadingEdge
from epistab.classes.space.numeric.waves import WaveProfile
from epistab.numeric.solvers.compiled import Array
from epistab.report.figures.plots import BLUE, GREY, RED, legend_above, named, panels
from epistab.report.figures.profile_plots import profiles


def speed_curve(edge: LeadingEdge) -> Any:
    figure, (axes,) = panels(1)
    decays = edge.decay * np.geomspace(0.2, 4, 120)
    axes.plot(decays, edge.speeds(decays), color=BLUE)
    axes.plot(edge.decay, edge.speed, "o", color=RED)
    axes.set(ylim=(0, 2.5 * edge.speed), xlim=(0, decays[-1]), xlabel="decay rate", ylabel="speed")
    return figure


def profile(found: WaveProfile) -> Any:
    """Cut to where the states still differ visibly from their limits."""
    states = np.array(list(found.states.values()))
    sizes = np.ptp(states, axis=1, keepdims=True) + 1e-300
    first, last = (
        np.flatnonzero((np.abs(states - states[:, [end]]) > 3e-3 * sizes).any(axis=0))[end] for end in (0, -1)
    )
    margin = (found.z[last] - found.z[first]) / 6
    shown = (found.z > found.z[first] - margin) & (found.z < found.z[last] + margin)
    curves = {x: own[shown] for x, own in found.states.items()}
    return profiles([("", found.z[shown], curves, "")], "z = x + ct")


def bounds(found: BoundingSolutions) -> Any:
    names = list(found.lower)[:6]
    figure, axes = panels(len(names))
    for one, name in zip(axes, names, strict=True):
        lower, upper = found.lower[name], found.upper[name]
        top = 1.2 * upper[0] if upper[0] == upper[-1] else 6 * lower.max() or upper[len(upper) // 2]
        active = found.z[(np.abs(lower - lower[0]) > 0.01 * lower.max()) & (lower > 0)]
        one.plot(found.z, np.minimum(upper, 2 * top), color=RED, label="upper")
        one.plot(found.z, lower, "--", color=BLUE, label="lower")
        one.set_ylim(-0.05 * top, top)
        if len(active) > 1:
            one.set_xlim(active[0] - np.ptp(active) / 3, min(active[-1] + np.ptp(active) / 3, found.z[-1]))
        one.set_title(named(name), fontsize=10)
    legend_above(figure, *axes[0].get_legend_handles_labels())
    figure.supxlabel("z", fontsize=9)
    return figure


def snapshots(places: Array, times: Array, fields: Mapping[str, Array]) -> Any:
    chosen = np.unique(np.linspace(0, len(times) - 1, 6).astype(int))[-5:]
    sets = [(f"t = {times[n]:.3g}", places, {x: own[n] for x, own in fields.items()}, "") for n in chosen]
    return profiles(sets, "place")


def positions(front: Front, linear: float | None) -> Any:
    figure, axes = panels(2 if linear else 1)
    axes[0].plot(front.times, front.positions, color=BLUE, label="front")
    axes[0].set_ylabel("position", fontsize=9)
    if linear:
        steady = front.positions[0] + linear * front.times
        axes[0].plot(front.times, steady, "--", color=RED, label="linear speed")
        axes[0].legend(fontsize=8, frameon=False)
        axes[1].plot(front.times, front.positions - front.positions[0] - linear * front.times, color=BLUE)
        axes[1].set_ylabel("lead over $c^* t$", fontsize=9)
    figure.supxlabel("time", fontsize=9)
    return figure


def dispersion(listed: Sequence[tuple[str, UniformEquilibrium]]) -> Any:
    figure, axes = panels(len(listed))
    for one, (label, found) in zip(axes, listed, strict=True):
        k, rates = found.wavenumbers, found.growth_rates
        depth = 3 * max(abs(rates[0]), abs(rates.max())) or abs(np.median(rates)) or 1
        shown = np.flatnonzero(rates > rates.max() - depth)[-1] + 2
        shown = min(shown, np.searchsorted(k, k[-1] / 10))
        one.plot(k[:shown], rates[:shown], color=BLUE)
        one.axhline(0, color=GREY, linewidth=0.5)
        one.set_title(label, fontsize=10)
    axes[0].set_ylabel("growth rate", fontsize=9)
    figure.supxlabel("wavenumber", fontsize=9)
    return figure
