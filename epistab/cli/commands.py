"""The commands. Heavy libraries are imported inside them, so that help and errors come quickly."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import epistab
from epistab.cli.arguments import (
    MODEL,
    AsJson,
    Budget,
    Checks,
    Full,
    ModelName,
    ModelOptions,
    Options,
    progress,
    varied_range,
    varied_ranges,
    with_options,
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
    """Symbolic and numeric stability analysis of epidemic and population models.

    To begin, try: epistab analyze sir
    """


@app.command(short_help="R0, equilibria, stability and the bifurcation at R0 = 1.")
@with_options
def analyze(
    model: ModelName,
    options: Options,
    full: Full = False,
    parameter: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The parameter of the discriminant and the bifurcation."),
    ] = None,
    leading: Annotated[
        str | None,
        typer.Option(metavar="FORMULA", help="Scale the endemic polynomial to this leading coefficient."),
    ] = None,
    is_global: Annotated[
        bool, typer.Option("--global", help="Also seek proofs of global stability.")
    ] = False,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """R0, equilibria, stability and the bifurcation at R0 = 1, cross-checked.

    Writes .html, .tex, .pdf, .md, .json, .csv (the equilibria), .png and .svg (the spectra).
    """
    subject = options.load(model)
    from epistab.analyses.analysis import Analysis

    options.check_outputs(Analysis)
    with epistab.time_budget(budget):
        with progress() as show:
            analysis = subject.analyze(
                parameter=parameter, leading=leading, global_stability=is_global, checks=checks, progress=show
            )
        options.deliver(analysis, brief=not full)
    if not analysis.passed:
        raise typer.Exit(FAILED)


@app.command(short_help="Prove or refute claims, or the theorems of a manuscript.")
@with_options
def verify(
    model: Annotated[str | None, MODEL] = None,
    claims: Annotated[
        str | None, typer.Argument(metavar="[CLAIMS]", help="A claims file, or one claim in quotes.")
    ] = None,
    *,
    options: Options,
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

    Of a LaTeX manuscript, the claims are its theorems and its formulas for R0 and equilibria.

    Writes .html, .tex, .pdf and .md (a referee's report), .json (with the certificates) and .csv.
    """
    if (model is None) == (recheck is None):
        raise EpistabError("give either a model or --recheck FILE")
    subject = options.load(model, is_refereed=claims is None) if model else None
    if (options.settings or options.values) and not (subject and subject.structure):
        print(
            "Claims are about all parameter values, so --set can only fix a total or allow a zero. "
            "State a value as a hypothesis.",
            file=sys.stderr,
        )
    from epistab.verification.claims.verdicts import Verification

    options.check_outputs(Verification)
    with epistab.time_budget(budget if subject else 10 * budget), progress() as show:
        if subject:
            found = subject.verify(claims, only=only or (), seed=seed, prove_only=prove_only, progress=show)
        else:
            found = epistab.recheck(recheck)
    options.deliver(found, brief=not full)
    if any(claim.verdict == ("refuted" if subject else "undecided") for claim in found):
        raise typer.Exit(FAILED)


@app.command(short_help="Critical delays, and the stable windows between them.")
@with_options
def crossings(
    model: ModelName,
    vary: Annotated[
        str, typer.Option(metavar="NAME=LOW:HIGH", help="The delay, or other parameter, and its range.")
    ],
    options: Options,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """Where roots cross the imaginary axis as a delay varies, and the stable windows between.

    Writes .html, .tex, .pdf, .md, .json, .csv, .png and .svg.
    """
    subject = options.load(model)
    parameter, low, high = varied_range(subject, vary)
    from epistab.analyses.crossings import Crossings

    options.check_outputs(Crossings)
    with epistab.time_budget(budget), progress() as show:
        found = subject.crossings(parameter, low, high, checks=checks, progress=show)
    options.deliver(found, brief=True)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command(short_help="A bifurcation diagram in one parameter or two.")
@with_options
def bifurcate(
    model: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH", help="A parameter and its range. A second adds curves in both."
        ),
    ],
    options: Options,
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
    subject = options.load(model)
    ranges = varied_ranges(subject, vary)
    from epistab.analyses.bifurcations import Bifurcations

    options.check_outputs(Bifurcations)
    with epistab.time_budget(budget):
        with progress() as step:
            found = subject.bifurcate(ranges, show=show or (), r0_axis=r0_axis, checks=checks, progress=step)
        options.deliver(found, brief=True)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command(short_help="R0, stability or any output over many parameter values.")
@with_options
def sweep(
    model: ModelName,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME=LOW:HIGH[:COUNT][:log]", help="A parameter and its range. Repeatable."),
    ],
    options: Options,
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
    subject = options.load(model)
    ranges = varied_ranges(subject, vary, with_counts=True)
    from epistab.numeric.sweep.results import Sweep

    options.check_outputs(Sweep)
    folder = Path(f"{options.outputs[0]}.chunks") if options.outputs else None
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
    options.deliver(found)
    found.store.clear()


@app.command(short_help="The speed and the profile of travelling waves.")
@with_options
def wave(
    model: ModelName,
    options: Options,
    speed: Annotated[
        float | None, typer.Option(metavar="C", help="The speed of the profile. By default, the least.")
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="The end of the simulation.")] = None,
    full: Full = False,
    checks: Checks = True,
    budget: Budget = 10,
) -> None:
    """The minimal speed of travelling waves, their profile, and a simulated front.

    Writes .html, .tex, .pdf, .md, .json, .csv (the profile), .png and .svg.
    """
    subject = options.load(model)
    from epistab.analyses.analysis import Analysis

    options.check_outputs(Analysis)  # a wave is written in the same formats
    with epistab.time_budget(budget), progress() as show:
        found = subject.wave(speed, until=until, checks=checks, progress=show)
    options.deliver(found, brief=not full)
    if not found.passed:
        raise typer.Exit(FAILED)


@app.command()
@with_options
def simulate(
    model: ModelName,
    options: Options,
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
    subject = options.load(model)
    from epistab.numeric.dynamics.simulation import Simulation

    options.check_outputs(Simulation)
    options.deliver(subject.simulate(until, points=points, tolerance=tolerance))


@app.command(short_help="Translate from or to SBML, XPPAUT, LaTeX and code.")
@with_options
def convert(model: ModelName, options: Options) -> None:
    """Print an SBML, XPPAUT or LaTeX file in the model language, or write a model for another tool.

    Writes .model, .xml or .sbml (SBML), .ode (XPPAUT), .tex, .html, .pdf, .md, .json, .png and .svg.
    """
    subject = options.load(model, show_paste=False)
    from epistab.cli.conversion import convert_model

    convert_model(subject, options)


@app.command(short_help="Open a page with sliders, plots and a box for claims.")
@with_options
def explore(
    model: ModelName,
    options: ModelOptions,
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
        subject = replace(options, at=None).load(model)
    serve(subject, folder, options.at, port, browser, budget)


@app.command(short_help="List the models that ship with epistab, or print one.")
def catalog(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Print this model's file.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the models that ship with epistab, or print one to start your own from."""
    from epistab.model.reader import catalog_source

    described = epistab.catalog()
    if name is not None:
        source = catalog_source(name)
        if as_json:
            print(json.dumps({"name": name, "description": described[name], "text": source}))
        else:
            print(source.rstrip())
    elif as_json:
        print(json.dumps({"models": [{"name": key, "description": text} for key, text in described.items()]}))
    else:
        for key, text in described.items():
            print(f"{key:<22}{text.split('. ')[0].rstrip('.')}.")
