"""Any result in any format."""

import dataclasses
import json
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import sympy as sp

from epistab.analyses.analysis import Analysis
from epistab.analyses.bifurcations import Bifurcations
from epistab.analyses.crossings import Crossings
from epistab.classes.age import report
from epistab.classes.age.numeric.numbers import AgeEquilibrium, AgeThreshold
from epistab.classes.age.numeric.simulation import AgeSimulation
from epistab.classes.age.verification.analysis import AgeAnalysis
from epistab.classes.space.numeric.dispersion import UniformEquilibrium
from epistab.classes.space.numeric.simulation import SpaceSimulation
from epistab.classes.space.report import sections
from epistab.classes.space.verification.analysis import SpaceAnalysis
from epistab.classes.space.verification.wave import Wave
from epistab.model.formats.sources import EXPORTS, exported
from epistab.model.model import Model
from epistab.numeric.dynamics.portrait import Portrait
from epistab.numeric.dynamics.simulation import Simulation
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium
from epistab.numeric.equilibria.threshold import Threshold
from epistab.numeric.sweep.results import Sweep
from epistab.report.document import Document, Figure
from epistab.report.figures import plots
from epistab.report.formats import data, markdown, tex
from epistab.report.sections import (
    analysis_sections,
    bifurcation_sections,
    claim_sections,
    delay_sections,
    numeric_sections,
    sweep_sections,
)
from epistab.report.sections import symbolic_sections as symbolic
from epistab.report.writer import Writer
from epistab.runtime import files
from epistab.runtime.errors import EpistabError
from epistab.symbolic.equilibria.branches import Branch
from epistab.symbolic.equilibria.disease_free import DiseaseFreeState
from epistab.symbolic.equilibria.endemic import Discriminant, EndemicPolynomial
from epistab.symbolic.stability.characteristic import CharacteristicPolynomial
from epistab.symbolic.stability.quasi_polynomial import CharacteristicEquation
from epistab.symbolic.stability.routh_hurwitz import RouthTable
from epistab.symbolic.structure.conservation import ConservationLaw
from epistab.symbolic.structure.invariance import Invariance
from epistab.symbolic.threshold.assumptions import Finding
from epistab.symbolic.threshold.bifurcation import BifurcationDirection
from epistab.symbolic.threshold.next_generation import NextGeneration, ReproductionNumber
from epistab.verification.checks.check import Check
from epistab.verification.claims.verdicts import Verdict, Verification


def _write_equilibria(out: Writer, found: Equilibria) -> None:
    writers = {
        AgeEquilibrium: report.write_profiles,
        UniformEquilibrium: sections.write_uniform_states,
    }
    writers.get(type(found[0]) if found else Equilibrium, numeric_sections.write_equilibria)(out, found)


_WRITERS: dict[type, tuple[str, Callable[[Writer, Any], None]]] = {
    AgeAnalysis: ("Stability analysis", report.write_age_analysis),
    AgeSimulation: ("Simulation", report.write_age_simulation),
    AgeThreshold: ("Reproduction number", report.write_age_threshold),
    SpaceAnalysis: ("Stability analysis", sections.write_space_analysis),
    SpaceSimulation: ("Simulation", sections.write_space_simulation),
    Bifurcations: ("Bifurcation diagram", bifurcation_sections.write_bifurcations),
    Portrait: ("Phase portrait", bifurcation_sections.write_portrait),
    Sweep: ("Sweep", sweep_sections.write_sweep),
    Wave: ("Travelling waves", sections.write_wave),
    Analysis: ("Stability analysis", analysis_sections.write_analysis),
    Model: ("Model", analysis_sections.write_model_with_diagram),
    Simulation: ("Simulation", numeric_sections.write_simulation),
    Equilibria: ("Equilibria", _write_equilibria),
    Equilibrium: ("Equilibrium", numeric_sections.write_equilibrium),
    Threshold: ("Reproduction number", numeric_sections.write_threshold),
    Check: ("Cross-check", lambda out, check: numeric_sections.write_checks(out, [check])),
    ConservationLaw: ("Conservation law", symbolic.write_law),
    Finding: ("Finding", symbolic.write_finding),
    Invariance: ("Positivity and boundedness", symbolic.write_invariance),
    DiseaseFreeState: ("Disease-free state", symbolic.write_disease_free),
    NextGeneration: ("Next-generation matrix", symbolic.write_next_generation),
    ReproductionNumber: ("Reproduction number", symbolic.write_r0),
    Branch: ("Equilibrium", symbolic.write_branch),
    EndemicPolynomial: ("Endemic polynomial", symbolic.write_endemic_polynomial),
    Discriminant: ("Discriminant", symbolic.write_discriminant),
    CharacteristicPolynomial: ("Characteristic polynomial", symbolic.write_characteristic),
    BifurcationDirection: ("Bifurcation at the threshold", symbolic.write_bifurcation),
    CharacteristicEquation: ("Characteristic equation", delay_sections.write_characteristic_equation),
    Crossings: ("Crossings", delay_sections.write_crossings),
    Verification: ("Claims", claim_sections.write_verification),
    Verdict: ("Claim", claim_sections.write_verdict),
    RouthTable: ("Routh table", symbolic.write_routh_table),
}
_ANALYSES = Analysis | AgeAnalysis | SpaceAnalysis
DOCUMENTS = (".html", ".tex", ".pdf", ".md", ".json")
PICTURES = (".png", ".svg")
_CSV: dict[type, Callable[[Any], Iterable[str]]] = {
    Analysis: lambda analysis: data.equilibria_csv(analysis.equilibria),
    AgeAnalysis: lambda analysis: data.profiles_csv(analysis.equilibria),
    SpaceAnalysis: lambda analysis: data.equilibria_csv(analysis.equilibria),
    SpaceSimulation: data.densities_csv,
    Wave: data.wave_csv,
    Sweep: data.sweep_csv,
    Bifurcations: data.branches_csv,
    AgeSimulation: data.simulation_csv,
    Equilibria: data.equilibria_csv,
    Simulation: data.simulation_csv,
    Verification: data.claims_csv,
    Crossings: data.crossings_csv,
}


def _symbols_in(value: Any) -> set[sp.Symbol]:
    if isinstance(value, sp.Basic):
        return value.free_symbols
    if dataclasses.is_dataclass(value) and not isinstance(value, Model):
        value = list(vars(value).values())
    if isinstance(value, Mapping):
        value = list(value.items())
    return set().union(*map(_symbols_in, value)) if isinstance(value, list | tuple) else set()


def document(result: Any, brief: bool = False, figures: bool = False) -> Document:
    title, write = next(entry for kind, entry in _WRITERS.items() if isinstance(result, kind))
    model = (
        result
        if isinstance(result, Model)
        else getattr(result, "model", None) or getattr(result, "_model", None)
    )
    out = Writer(model, _symbols_in(result), brief, figures)
    write(out, result)
    return Document(f"{title}: {model.name}" if model else title, tuple(out.blocks))


def text(result: Any) -> str:
    from epistab.report.formats import terminal

    return terminal.plain_text(
        document(result, brief=isinstance(result, _ANALYSES | Wave | Bifurcations | Crossings | Verification))
    )


def latex_fragment(result: Any) -> str:
    return tex.fragment(document(result))


def html_fragment(result: Any) -> str:
    from epistab.report.formats import html

    return html.page(document(result, figures=True), whole=False)


def json_data(result: Any) -> dict[str, Any]:
    return data.plain(result)


def json_text(result: Any) -> str:
    return json.dumps(
        json_data(result), indent=None if isinstance(result, Simulation | Sweep) else 1, allow_nan=False
    )


def require_format(kind: type, path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written."""
    has_picture = issubclass(
        kind,
        _ANALYSES
        | Wave
        | Bifurcations
        | Portrait
        | Sweep
        | AgeThreshold
        | Crossings
        | Equilibria
        | Simulation
        | Model,
    )
    endings = [
        *DOCUMENTS,
        *[".csv"] * (kind in _CSV),
        *PICTURES * has_picture,
        *EXPORTS * issubclass(kind, Model),
    ]
    if path.suffix.lower() not in endings:
        raise EpistabError(f"cannot write '{path}': the name must end in one of {', '.join(endings)}")
    files.require_writable(path)
    if path.suffix.lower() == ".pdf":
        tex.pdflatex()


def _contents(result: Any, path: Path) -> Mapping[Path, bytes | Iterable[str]]:
    ending = path.suffix.lower()
    if ending == ".json":
        return {path: json_text(result) + "\n"}
    if ending in EXPORTS:
        return {path: exported(result, ending)}
    if ending == ".csv":
        return {path: _CSV[type(result)](result)}
    if ending == ".md":
        return {path: markdown.whole(document(result))}
    if ending in PICTURES:
        subject = (result.equilibria or result.model) if isinstance(result, _ANALYSES) else result
        if drawn := [
            block.draw() for block in document(subject, figures=True).blocks if isinstance(block, Figure)
        ]:
            names = [path.with_stem(f"{path.stem}-{n}") for n in range(2, len(drawn) + 1)]
            return {
                name: plots.image(figure, ending[1:])
                for name, figure in zip([path, *names], drawn, strict=True)
            }
        raise EpistabError(f"cannot write '{path}': this result has no figure")
    whole = document(result, figures=True)
    if ending == ".html":
        from epistab.report.formats import html

        return {path: html.page(whole)}
    if ending == ".pdf":
        return {path: tex.pdf(whole)}
    source, figures = tex.whole(whole, path.stem)
    return {**{path.with_name(name): picture for name, picture in figures.items()}, path: source}


def save(result: Any, path: str | PathLike[str]) -> None:
    require_format(type(result), Path(path))
    for target, contents in _contents(result, Path(path)).items():
        files.write_atomically(target, contents)
