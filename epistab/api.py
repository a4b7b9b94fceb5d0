"""Models with verbs: where the layers meet for Python users and the command line."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import sympy as sp

from epistab.model import model as statement
from epistab.model.claims.statements import claim_sources, named_claims
from epistab.model.from_sympy import model_from_sympy
from epistab.model.language.text import heading, read_text
from epistab.model.model import Value
from epistab.model.reader import Beside, catalog_paths, load_model, parse_any, parse_model
from epistab.model.tables.values import read_values

if TYPE_CHECKING:
    from epistab.analyses.analysis import Analysis
    from epistab.analyses.bifurcations import Bifurcations
    from epistab.analyses.crossings import Crossings
    from epistab.classes.age.numeric.numbers import AgeNumbers, AgeThreshold
    from epistab.classes.age.verification.analysis import AgeAnalysis
    from epistab.classes.space.verification.analysis import SpaceAnalysis
    from epistab.classes.space.verification.wave import Wave
    from epistab.numeric.dynamics.portrait import Portrait
    from epistab.numeric.dynamics.simulation import Simulation
    from epistab.numeric.equilibria.listing import Equilibria
    from epistab.numeric.equilibria.threshold import Threshold
    from epistab.numeric.sweep.results import Sweep
    from epistab.verification.claims.verdicts import Verification


class Model(statement.Model):
    """An immutable model. Get one from :func:`load`, :func:`parse` or :func:`from_sympy`.

    ``states`` and ``parameters`` are SymPy symbols, ``rhs`` holds the right sides, ``values`` and
    ``initial`` map symbols to exact numbers, and ``infected`` lists the infected states. With ``delays``,
    the right sides are in ``delayed_rhs``, and ``rhs`` holds their values at a constant state.
    """

    def analyze(
        self,
        *,
        parameter: str | sp.Symbol | None = None,
        leading: str | sp.Expr | None = None,
        checks: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> "Analysis | AgeAnalysis | SpaceAnalysis":
        """Derive the formulas, compute the numbers, and check each by a second route.

        ``parameter`` is the one that the discriminant is written in and, if R0 depends on it, the one
        varied at the bifurcation. ``leading`` scales the endemic polynomial to that leading coefficient.
        ``checks=False`` leaves out the cross-checks. ``progress`` is called with each step's name.

        >>> analysis = load("sir").analyze()
        >>> round(analysis.r0, 4), [e.stability for e in analysis.equilibria], analysis.passed
        (2.381, ['unstable', 'stable'], True)
        """
        if self.age:
            from epistab.classes.age.verification.analysis import analyze_ages

            return analyze_ages(self, parameter, checks, progress)
        if self.space:
            from epistab.classes.space.verification.analysis import analyze_space

            return analyze_space(self, checks, progress)
        from epistab.analyses.analysis import analyze

        return analyze(self, parameter, leading, checks, progress)

    def equilibria(self) -> "Equilibria":
        """The equilibria inside the domain at the model's values, each with its stability.

        >>> [(e.kind, e.state["I"]) for e in load("sis").equilibria()]
        [('disease-free', 0.0), ('endemic', 600.0)]
        """
        if self.space:
            from epistab.classes.space.numeric.dispersion import uniform_equilibria

            return uniform_equilibria(self)
        from epistab.numeric.equilibria.listing import equilibria

        return self._by_age().equilibria if self.age else equilibria(self)

    def threshold(self) -> "Threshold | AgeThreshold":
        """R0 at the model's values, as the spectral radius of numeric matrices. It needs no formula.

        >>> round(load("vector_host").threshold().value, 12)
        2.0
        """
        from epistab.numeric.equilibria.threshold import threshold
        from epistab.symbolic.structure.stages import with_exponential_stages

        if self.age:
            return self._by_age().threshold()
        ordinary = with_exponential_stages(self)
        if ordinary is not None:
            return replace(threshold(ordinary), assumptions=())
        return threshold(self._uniform if self.space else self)

    def frozen(self, time: float) -> "Model":
        """The model as it stands at that ``time``: its rates are fixed there, and so is what its events
        have set.

        >>> parse("x' = r*x\\nr = 1\\nx(0) = 1\\nwhen t > 2: r = 0.5").frozen(3).values
        {r: 1/2}
        """
        from epistab.numeric.dynamics.events import frozen

        return _with_verbs(frozen(self, time))

    def _by_age(self) -> "AgeNumbers":
        from epistab.classes.age.numeric.numbers import age_numbers

        return age_numbers(self)

    def crossings(
        self,
        parameter: str | sp.Symbol,
        low: float,
        high: float,
        *,
        checks: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> "Crossings":
        """Where characteristic roots cross the imaginary axis as ``parameter`` runs from ``low`` to ``high``.

        The parameter is usually a delay. ``checks`` and ``progress`` are as in :meth:`analyze`.

        >>> found = load("hutchinson").crossings("tau", 0, 5)
        >>> [(round(c.value, 6), c.direction) for c in found.crossings], found.complete
        ([(1.570796, 1)], True)
        """
        from epistab.analyses.crossings import crossings

        return crossings(self, parameter, low, high, checks, progress)

    def bifurcate(
        self,
        ranges: Mapping[str | sp.Symbol, tuple[float, float]],
        *,
        show: Sequence[str] = (),
        r0_axis: bool = False,
        checks: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> "Bifurcations":
        """Every branch of equilibria over the ``ranges`` of one or two parameters, with its bifurcations.

        Figures draw the states in ``show``, against R0 with ``r0_axis``. ``checks`` and ``progress``
        are as in :meth:`analyze`.

        >>> found = load("saturated_treatment").bifurcate({"beta": (0.05, 0.4)})
        >>> [(point.type, round(point.value, 6)) for point in found.points]
        [('fold', 0.127234), ('transcritical', 0.13), ('hopf', 0.15606)]
        """
        from epistab.analyses.bifurcations import bifurcate

        return bifurcate(
            self, ranges, (show,) if isinstance(show, str) else tuple(show), r0_axis, checks, progress
        )

    def sweep(
        self,
        ranges: Mapping[str | sp.Symbol, tuple],
        *,
        show: Sequence[str] = (),
        samples: int | None = None,
        seed: int = 0,
        folder: str | PathLike[str] | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[str], None] | None = None,
    ) -> "Sweep":
        """The quantities in ``show`` over a grid or, with ``samples``, a Latin hypercube drawn from the
        ``seed``.

        ``ranges`` gives each parameter (low, high), with a count and "log" if wanted. Chunks are kept
        in ``folder``, from which the same call resumes. ``jobs`` limits the cores, and ``scheduler`` is
        the address of a Dask cluster.

        >>> load("sis").sweep({"beta": (0.1, 0.5, 3)}, show=["R0", "I"])["R0"].round(3).tolist()
        [0.5, 1.5, 2.5]
        """
        from epistab.numeric.sweep.results import sweep

        shown = (show,) if isinstance(show, str) else show
        return sweep(
            self, ranges, shown, samples, seed, Path(folder) if folder else None, jobs, scheduler, progress
        )

    def portrait(self) -> "Portrait":
        """The phase plane of a model with two independent states: nullclines, saddles' manifolds and basins.

        >>> load("competition").portrait().basins.shape
        (70, 70)
        """
        from epistab.numeric.dynamics.portrait import portrait

        return portrait(self)

    def wave(
        self,
        speed: float | None = None,
        *,
        until: float | None = None,
        checks: bool = True,
        progress: Callable[[str], None] | None = None,
    ) -> "Wave":
        """The linear speed of a model in space, a simulated front, and the profile of the wave.

        The profile is the slowest one, or that of the ``speed``. ``until`` ends the simulation at
        another time than it would choose. ``checks`` and ``progress`` are as in :meth:`analyze`.

        >>> found = load("fisher").wave()
        >>> found.formulas.minimal_speed, found.kind, round(found.simulated_speed, 2)
        (2*sqrt(D*rho), 'pulled', 1.55)
        """
        from epistab.classes.space.verification.wave import wave

        return wave(self, speed, until, checks, progress)

    def verify(
        self,
        claims: str | PathLike[str] | None = None,
        *,
        only: Sequence[str] = (),
        seed: int = 0,
        prove_only: bool = False,
        progress: Callable[[str], None] | None = None,
    ) -> "Verification":
        """Prove or refute ``claims`` for all parameter values. The result is true only if all are proved.

        ``claims`` is a path, the text of a claims file, or one bare claim. By default they are the claims
        in the model's file and in the .claims file beside it. ``only`` picks some by name.
        ``seed`` fixes the sampling, and ``prove_only`` turns it off, so that a claim without a proof is
        undecided. ``progress`` is called with each claim's name.

        >>> assert load("sir").verify("R0 > 1 => globally_stable(endemic)")
        >>> load("sir").verify("beta > gamma => unstable(dfe)")[0].verdict
        'refuted'
        """
        sources = claim_sources(self, claims)
        if only:
            sources = named_claims(sources, [only] if isinstance(only, str) else only)
        if self.age or self.space:
            from epistab.verification.refutation.declared_ranges import verify_ranges

            return verify_ranges(self, sources, seed, progress, prove_only)
        from epistab.verification.claims.verify import verify

        return verify(self, sources, seed, progress, prove_only)

    def simulate(
        self,
        until: float | None = None,
        *,
        points: int = 501,
        times: Sequence[float] | None = None,
        tolerance: float | None = None,
    ) -> "Simulation":
        """Integrate from time 0 with a method that switches to an implicit one where the model is stiff.

        The result holds ``points`` even times up to ``until``, or else the given ``times``; with neither,
        the run lasts until the solution settles. ``tolerance`` bounds the relative error of each step,
        and is 1e-9 by default. With age or space it is the error sought for the whole run: 1e-3 or 1e-2.

        >>> round(float(load("sis").simulate(200)["I"][-1]), 6)
        600.0
        """
        if self.age:
            from epistab.classes.age.numeric.simulation import simulate_ages

            return simulate_ages(self, until, points, times, tolerance)
        if self.space:
            from epistab.classes.space.numeric.simulation import simulate_space

            return simulate_space(self, until, points, times, tolerance)
        from epistab.numeric.dynamics.simulation import simulate

        return simulate(self, until, points, times, 1e-9 if tolerance is None else tolerance)


def _with_verbs(model: statement.Model) -> Model:
    return Model(**{field.name: getattr(model, field.name) for field in fields(model)})


def load(
    path_or_name: str | PathLike[str],
    *,
    infected: Sequence[str] = (),
    values: Mapping[str, Value] | str | PathLike[str] | None = None,
) -> Model:
    """Read the file ``path_or_name`` or, where there is none, the catalog's model of that name.

    The file may be in the model language, SBML, XPPAUT, LaTeX, R, Python or MATLAB. ``infected`` names the
    infected states, in place of any that the file names. ``values`` is as in :meth:`Model.with_values`, or
    the path of a CSV or xlsx table of names and values.

    >>> load("sir").states
    (S, I, R)
    """
    if values is None or isinstance(values, Mapping):
        model = _with_verbs(load_model(path_or_name, Beside(infected, list(map(str, values or ())))))
        return model.with_values(values) if values else model
    table = read_values(Path(values))
    return table.applied(_with_verbs(load_model(path_or_name, Beside(infected, table.names))))


def parse(
    text: str,
    *,
    name: str = "model",
    folder: str | PathLike[str] = ".",
    format: str | None = None,
    infected: Sequence[str] = (),
) -> Model:
    r"""Read a model from ``text``. ``name`` titles its reports; paths in ``table(...)`` start at ``folder``.

    ``format`` is model, sbml, xpp, latex or code; by default, the text shows it. ``infected`` is as in
    :func:`load`.

    >>> parse("dN/dt = r N (1 - N/K)").rhs
    (N*r*(1 - N/K),)
    >>> parse(r"\dot I = \beta I(1 - I) - \gamma I", infected=["I"]).rhs
    (I*beta*(1 - I) - I*gamma,)
    """
    if format is None:
        return _with_verbs(parse_any(text, name, None, Path(folder), Beside(infected)))
    return _with_verbs(parse_model(text, name, None, Path(folder), format, Beside(infected)))


def from_sympy(
    equations: Mapping[sp.Symbol, sp.Expr],
    *,
    values: Mapping[sp.Symbol, Value] | None = None,
    initial: Mapping[sp.Symbol, Value] | None = None,
    infected: Iterable[sp.Symbol] = (),
    assume: Iterable[sp.Basic] = (),
    real: Iterable[sp.Symbol] = (),
    time: sp.Symbol | None = None,
    name: str = "model",
) -> Model:
    """Build a model from ``equations``, which map each state to its derivative. Results use your symbols.

    ``values``, ``initial``, ``infected``, ``assume`` and ``real`` are as in a model file. ``time`` is the
    symbol of time, if the equations hold it, and ``name`` titles the reports.

    >>> I, beta, gamma = sp.symbols("I beta gamma")
    >>> sis = from_sympy({I: beta*I*(1 - I) - gamma*I}, values={beta: 3, gamma: 2}, infected=[I])
    >>> sis.threshold().value
    1.5
    """
    built = model_from_sympy(
        equations,
        values=values or {},
        initial=initial or {},
        infected=infected,
        assume=assume,
        real=real,
        time=time,
        name=name,
    )
    return _with_verbs(built)


def catalog() -> dict[str, str]:
    """The names of the models that ship with the package, each with its description.

    >>> catalog()["sir"]
    'SIR with births and deaths, in fractions of the population.'
    """
    return {name: heading(read_text(path)) for name, path in catalog_paths().items()}
