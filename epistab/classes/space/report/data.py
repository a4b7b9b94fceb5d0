"""The results for a model on a line as JSON and CSV."""

from typing import Any

import numpy as np

from epistab.classes.space.numeric.simulation import SpaceSimulation
from epistab.classes.space.verification.analysis import SpaceAnalysis
from epistab.classes.space.verification.wave import Wave
from epistab.report.formats.csv_data import csv_text
from epistab.report.formats.json_data import NO_EQUILIBRIA, json_fields, plain, with_formula


@plain.register
def _wave(wave: Wave) -> dict[str, Any]:
    speed = with_formula(wave.linear_speed, wave.formulas and wave.formulas.minimal_speed)
    r0 = with_formula(wave.r0, wave.r0_formula and wave.r0_formula.formula)
    no_speed = {"value": None, "formula": None, "latex": None}
    return json_fields(wave) | {"r0": r0, "minimal_speed": speed or no_speed}


@plain.register
def _space_analysis(analysis: SpaceAnalysis) -> dict[str, Any]:
    found = json_fields(analysis)
    edge = found.pop("leading_edge")
    return (
        found | {key: edge[key] for key in ("r0", "minimal_speed")} | (found["equilibria"] or NO_EQUILIBRIA)
    )


def densities_csv(run: SpaceSimulation) -> str:
    times, places = np.meshgrid(run.times, run.places, indexing="ij")
    columns = [own.ravel() for own in (times, places, *run.densities.values())]
    return csv_text(["time", "place", *run.densities], np.column_stack(columns).tolist())


def wave_csv(wave: Wave) -> str:
    rows = np.column_stack([wave.profile.z, *wave.profile.states.values()]).tolist() if wave.profile else []
    return csv_text(["place", *map(str, wave.model.states)], rows)
