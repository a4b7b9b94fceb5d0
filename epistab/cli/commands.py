"""The commands. Heavy libraries are imported inside them, so that help and errors come quickly."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import epistab
from epistab.cli.arguments import (
    AsJson,
    At,
    Budget,
    Checks,
    Infected,
    ModelName,
    Outputs,
    Settings,
    ValueTable,
    check_outputs,
    deliver,
    loaded,
    progress,
    varied_range,
    varied_ranges,
)
from epistab.runtime.errors import EpistabError

FAILED = 1  # the exit status

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"epistab {epistab.__version__}")
        raise typer.Exit


@app.callback()
def _group(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Symbolic and numeric stability analysis of epidemic and population models."""


@app.command()
def analyze(
    model: ModelName,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    full: Annotated[bool, typer.Option("--full", help="Print every step of the derivation.")] = False,
    parameter: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The parameter of the discriminant and the bifurcation."),
    ] = None,
    leading: Annotated[
        str | None,
        typer.Option(metavar="FORMULA", help="Scale the endemic polynomial to this leading coefficient."),
    ] = None,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """R0, equilibria, stability and the bifurcation at R0 = 1, cross-checked.

    Writes .html, .tex, .pdf, .md, .json, .csv (the equilibria), .png and .svg (the spectra).
    """
    subject = loaded(model, settings, values, infected, at)
    from epistab.analyses.analysis import Analysis

    check_outputs(Analysis, outputs)
    with epistab.time_budget(budget):
        with progress() as show:
            analysis = subject.analyze(parameter=parameter, leading=leading, checks=checks, progress=show)
        deliver(analysis, as_json, outputs, brief=not full)
    if not analysis.passed:
        raise typer.Exit(FAILED)


@app.command()
def verify(
    model: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="A model file, or the name of a catalog model.")
    ] = None,
    claims: Annotated[
        str | None, typer.Argument(metavar="[CLAIMS]", help="A claims file, or one claim in quotes.")
    ] = None,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    full: Annotated[bool, typer.Option("--full", help="Print the steps of each proof.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Just this claim. Repeatable.")
    ] = None,
    recheck: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check the certificates in a saved .json result.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the sampling.")] = 0,
    prove_only: Annotated[
        bool, typer.Option("--prove-only", help="Seek proofs alone, and no counterexamples.")
    ] = False,
    budget: Budget = 10,
) -> None:
    """Prove each claim for all parameter values, or refute it with a counterexample.

    Writes .html, .tex, .pdf and .md (a referee's report), .json (with the certificates) and .csv.
    """
    if (model is None) == (recheck is None):
        raise EpistabError("give either a model or --recheck FILE")
    subject = loaded(model, settings, values, infected, at) if model else None
    if (settings or values) and not (subject and subject.structure):
        print(
            "Claims are about all parameter values, so --set plays no part. State a value as a hypothesis.",
            file=sys.stderr,
        )
    from epistab.verification.claims.verdicts import Verification

    check_outputs(Verification, outputs)
    with epistab.time_budget(budget if subject else 10 * budget), progress() as show:
        found = (
            subject.verify(claims, only=only or (), seed=seed, prove_only=prove_only, progress=show)
            if subject
            else epistab.recheck(recheck)
        )
    deliver(found, as_json, outputs, brief=not full)
    if any(claim.verdict == ("refuted" if subject else "undecided") for claim in found):
        raise typer.Exit(FAILED)


@app.command()
def crossings(
    model: ModelName,
    vary: Annotated[
        str, typer.Option(metavar="NAME=LOW:HIGH", help="The delay, or other parameter, and its range.")
    ],
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """Where roots cross the imaginary axis as a delay varies, and the stable windows between.

    Writes .html, .tex, .pdf, .md, .json, .csv, .png and .svg.
    """
    subject = loaded(model, settings, values, infected, at)
    parameter, low, high = varied_range(subject, vary)
    from epistab.analyses.crossings import Crossings

    check_outputs(Crossings, outputs)
    with epistab.time_budget(budget), progress() as show:
        found = subject.crossings(parameter, low, high, checks=checks, progress=show)
    deliver(found, as_json, outputs, brief=True)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command()
def bifurcate(
    model: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH", help="A parameter and its range. A second adds curves in both."
        ),
    ],
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="STATE", help="A state to draw. Repeatable.")
    ] = None,
    r0_axis: Annotated[
        bool, typer.Option("--r0-axis", help="Draw against R0 instead of the parameter.")
    ] = False,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """Every branch of equilibria, with folds, branch points, Hopf points and periodic orbits.

    Writes .html, .tex, .pdf, .md, .json, .csv (the branches), .png and .svg.
    """
    subject = loaded(model, settings, values, infected, at)
    ranges = varied_ranges(subject, vary)
    from epistab.analyses.bifurcations import Bifurcations

    check_outputs(Bifurcations, outputs)
    with epistab.time_budget(budget):
        with progress() as step:
            found = subject.bifurcate(ranges, show=show or (), r0_axis=r0_axis, checks=checks, progress=step)
        deliver(found, as_json, outputs, brief=True)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command()
def sweep(
    model: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LOW:HIGH[:COUNT][:log]", help="A parameter and its range. Repeatable."),
    ],
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="QUANTITY", help="A quantity, output or formula. Repeatable.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Take a Latin hypercube of so many points, not a grid.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of the hypercube.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The number of processes. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    budget: Budget = 10,
) -> None:
    """R0, endemic states, stability or any output over many parameter values.

    Writes .csv, .html, .tex, .pdf, .md, .json, .png and .svg. With an output file, an interrupted sweep
    resumes.
    """
    subject = loaded(model, settings, values, infected, at)
    ranges = varied_ranges(subject, vary, with_counts=True)
    from epistab.numeric.sweep.results import Sweep

    check_outputs(Sweep, outputs)
    folder = outputs[0].with_name(outputs[0].name + ".chunks") if outputs else None
    with epistab.time_budget(budget), progress() as bar:
        found = subject.sweep(
            ranges,
            show=show or (),
            samples=samples,
            seed=seed,
            folder=folder,
            jobs=jobs,
            scheduler=scheduler,
            progress=bar,
        )
    deliver(found, as_json, outputs)
    found.store.clear()


@app.command()
def wave(
    model: ModelName,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    speed: Annotated[
        float | None, typer.Option(metavar="C", help="The speed of the profile. By default, the least.")
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="The end of the simulation.")] = None,
    full: Annotated[bool, typer.Option("--full", help="Print every step of the derivation.")] = False,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """The minimal speed of travelling waves, their profile, and a simulated front.

    Writes .html, .tex, .pdf, .md, .json, .csv (the profile), .png and .svg.
    """
    subject = loaded(model, settings, values, infected, at)
    from epistab.analyses.analysis import Analysis

    check_outputs(Analysis, outputs)  # a wave is written in the same formats
    with epistab.time_budget(budget), progress() as show:
        found = subject.wave(speed, until=until, checks=checks, progress=show)
    deliver(found, as_json, outputs, brief=not full)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command()
def simulate(
    model: ModelName,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
    until: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="The end of the run. By default, when the solution settles."),
    ] = None,
    points: Annotated[int, typer.Option(metavar="N", help="The number of output times.")] = 501,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="ERROR",
            help="The relative error of each step (1e-9) or, for partial differential equations, of the run.",
        ),
    ] = None,
) -> None:
    """Integrate the model from its initial values.

    Writes .csv, .json, .png, .svg, .html, .tex, .pdf and .md.
    """
    subject = loaded(model, settings, values, infected, at)
    from epistab.numeric.dynamics.simulation import Simulation

    check_outputs(Simulation, outputs)
    deliver(subject.simulate(until, points=points, tolerance=tolerance), as_json, outputs)


@app.command()
def convert(
    model: ModelName,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    as_json: AsJson = False,
    outputs: Outputs = None,
) -> None:
    """Print an SBML, XPPAUT or LaTeX file in the model language, or write a model for another tool.

    Writes .model, .xml or .sbml (SBML), .ode (XPPAUT), .tex, .html, .pdf, .md, .json, .png and .svg.
    """
    subject = loaded(model, settings, values, infected, at, show_paste=False)
    from epistab.cli.conversion import convert_model

    convert_model(subject, bool(settings or values) or at is not None, as_json, outputs or [])


@app.command()
def explore(
    model: ModelName,
    settings: Settings = None,
    values: ValueTable = None,
    infected: Infected = None,
    at: At = None,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="By default, a free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
    budget: Budget = 10,
) -> None:
    """Open a page on this machine with the equations, sliders, and results that follow them."""
    from epistab.explorer.server import serve
    from epistab.model.language.text import confined_to
    from epistab.model.reader import CATALOG

    folder = Path(model).parent if os.path.isfile(model) else CATALOG
    with confined_to(folder):
        subject = loaded(model, settings, values, infected, None)
    serve(subject, folder, at, port, browser, budget)


@app.command()
def catalog(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this model's file.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the models that ship with epistab, or print one to start your own from."""
    from epistab.model.reader import catalog_source

    described = epistab.catalog()
    if name is not None:
        source = catalog_source(name)
        print(
            json.dumps({"name": name, "description": described[name], "text": source})
            if as_json
            else source.rstrip()
        )
    elif as_json:
        print(json.dumps({"models": [{"name": key, "description": text} for key, text in described.items()]}))
    else:
        for key, text in described.items():
            print(f"{key:<22}{text.split('. ')[0].rstrip('.')}.")
