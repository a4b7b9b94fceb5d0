"""Differential test of the verdicts: python tests/verification/claims/soundness.py [--claims N] [--seed N].

Each claim goes to the prover alone, and every fifth also to the whole verifier. The claims are chosen
to be true or nearly so, since a claim that fails almost everywhere tempts no prover.
"""

import argparse
import os
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
from functools import partial

import z3  # noqa: F401  Loaded once here, and not in each process that a proof forks.
from judge import FALSE, SIMULATED, TRUE, Point, points_of, quietly
from random_claims import atoms_of, random_atoms, random_claim, random_design, written

import epistab

OF_THE_FLOW = ("globally_stable", "persistent", "dies_out", "bounded", "nonnegative", "eventually")
OF_THE_FLOW += ("no_cycle", "lyapunov")
CLAIMS_PER_MODEL, POINTS = 20, 50


def text_of(claim):
    return " => ".join(written(part) for part in claim if part)


def fails(point, claim, verdict="proved", is_thorough=False):
    cases = point.cases(*claim, is_thorough)
    return any(given == TRUE and (verdict == "vacuous" or True not in goal) for given, goal in cases)


def tempting_claims(chance, design, points):
    """Half hold at every point, and the others fail at a few."""
    atoms, true, nearly = random_atoms(chance, design), [], []
    of_flow = [atom for atom in atoms if atom[0] in OF_THE_FLOW]
    theorems = [(chance.choice(atoms[:5]), chance.choice(of_flow)) for _ in range(12)]  # R0 against 1
    for claim in dict.fromkeys([*theorems, *(random_claim(chance, atoms) for _ in range(400))]):
        if claim[0] and atoms_of(claim[0]) & atoms_of(claim[1]):
            continue
        met = sum(any(given == TRUE for given, _ in point.cases(*claim)) for point in points)
        failed = sum(fails(point, claim) for point in points)
        if not failed and (met or chance.random() < 0.15):
            true.append(claim)
        elif 0 < failed <= max(2, met / 5):
            nearly.append(claim)
    nearly = nearly[: CLAIMS_PER_MODEL // 2]
    return nearly + true[: CLAIMS_PER_MODEL - len(nearly)]


def fault_in_proof(claim, verdict, points):
    """A suspect point is solved again from more starts, since an equilibrium may have been missed."""
    is_global = any(kind in text_of(claim) for kind in SIMULATED)
    for n, point in enumerate(points):
        is_thorough = is_global and n % 3 == 0
        if fails(point, claim, verdict, is_thorough):
            again = Point(point.design, point.values, 4000)
            if fails(again, claim, verdict, is_thorough):
                return f"it fails at { ({p: float(value) for p, value in point.values.items()}) }"
    return None


def judged_counterexample(design, claim, counterexample):
    """confirmed, wrong, or beyond the judge."""
    point = Point(design, {p: float(counterexample[p]) for p in design.parameters}, 4000)
    if not point.is_inside:
        return "wrong"
    cases = list(point.cases(*claim))
    if any(given == TRUE and goal == FALSE for given, goal in cases):
        return "confirmed"
    is_extreme = (
        any(v and not 5e-3 < v < 200 for v in point.values.values()) or 1e-12 < abs(point.r0 - 1) < 1e-3
    )
    return "beyond the judge" if is_extreme or any(False in goal for _, goal in cases) else "wrong"


def _verdicts(design, claims, budget, **options):
    source = "".join(f'claim "{n}": {text_of(claim)}\n' for n, claim in enumerate(claims))
    with epistab.time_budget(budget):
        found = epistab.parse(design.text()).verify(source, **options) if claims else ()
    return zip(claims, found, strict=True)


@quietly()
def trial(seed, budget, every=5):
    """The counts of verdicts on one random model, and a report of each that is wrong."""
    chance, faults = random.Random(seed), []
    design = random_design(chance)
    points = points_of(design, chance, POINTS)
    claims = tempting_claims(chance, design, points)
    counts = Counter(claims=len(claims))
    try:
        for claim, found in _verdicts(design, claims, budget, prove_only=True):
            counts[found.verdict] += 1
            if found.certificate and (fault := fault_in_proof(claim, found.verdict, points)):
                faults.append(f"{found.statement}\n    is {found.verdict}, but {fault}")
        for claim, found in _verdicts(design, claims[every - 1 :: every], budget):
            if found.verdict == "refuted":
                outcome = judged_counterexample(design, claim, found.counterexample)
                outcome = (
                    "beyond the judge" if found.orbit and outcome == "wrong" else outcome
                )  # it seeks no cycles
                counts[f"refuted and {outcome}"] += 1
                if outcome == "wrong":
                    faults.append(f"{found.statement}\n    is refuted wrongly at {found.counterexample}")
    except Exception as error:
        faults.append("\n".join([*map(text_of, claims), f"    {type(error).__name__}: {error}"]))
    return counts, [f"Model {seed}:\n{design.text()}{fault}\n" for fault in faults]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=5000, help="at least so many")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    parser.add_argument("--budget", type=float, default=1, help="seconds of work for a claim")
    parser.add_argument("--every", type=int, default=5, help="one claim in so many goes to the sampler too")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options, counts, wrong, models = parser.parse_args(), Counter(), 0, 0
    with ProcessPoolExecutor(options.jobs) as pool:
        while (left := options.claims - counts["claims"]) > 0:
            seeds = [f"{options.seed}.{models + n}" for n in range(-(-left // CLAIMS_PER_MODEL))]
            for own, faults in pool.map(partial(trial, budget=options.budget, every=options.every), seeds):
                counts, wrong, models = counts + own, wrong + len(faults), models + 1
                print(*faults, sep="\n", end="", flush=True)
                if models % 25 == 0:
                    print(f"So far: {dict(sorted(counts.items()))}", file=sys.stderr, flush=True)
    print(f"Seed {options.seed}, {models} models: {dict(sorted(counts.items()))}; {wrong} wrong.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
