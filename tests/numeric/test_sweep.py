import csv
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.stats import spearmanr

import epistab
from epistab.numeric.spectra import hurwitz
from epistab.numeric.sweep import quantities
from epistab.numeric.sweep.design import Axis, Design
from epistab.numeric.sweep.results import partial_rank_correlations

MAP = {"beta": (0.1, 0.2, 101), "k": (0.5, 4, 201)}


def test_the_map_agrees_with_single_analyses():
    subject = epistab.load("saturated_treatment")
    found = subject.sweep(MAP, show=["R0", "endemic", "stable_endemic", "stable_dfe", "I/S", "growth"])
    kinds = np.stack([found[name].ravel() for name in ("endemic", "stable_endemic", "stable_dfe")], axis=1)
    chosen = np.unique(kinds, axis=0, return_index=True)[1]
    assert len(chosen) >= 5
    for n in chosen:
        own = subject.with_values(beta=found["beta"].flat[n], k=found["k"].flat[n])
        rest, *endemic = own.equilibria()
        last = [rest, *endemic][-1]
        expected = [
            own.threshold().value,
            len(endemic),
            sum(e.stability == "stable" for e in endemic),
            int(rest.stability == "stable"),
            last.state["I"] / last.state["S"],
            last.rightmost.real,
        ]
        assert [found[name].flat[n] for name in found.quantities] == pytest.approx(expected)


def test_a_point_exactly_on_the_threshold_has_no_endemic_state():
    found = epistab.load("sis").sweep({"beta": (0.1, 0.3, 3)})
    assert (found["endemic"].tolist(), found["stable_dfe"].tolist()) == ([0, 0, 1], [1, 0, 0])


@pytest.mark.parametrize("size", range(1, 8))
def test_rouths_test_agrees_with_the_eigenvalues(size):
    sample = np.random.default_rng(size)
    matrices = (
        sample.standard_normal((3000, size, size))
        * 10 ** sample.uniform(-3, 3, (3000, size, 1))
        * (sample.random((size, size)) < 0.6)
    )
    matrices -= (
        np.eye(size)
        * (
            np.linalg.eigvals(matrices).real.max(axis=1)
            + sample.choice([-1, 1], 3000) * 10 ** sample.uniform(-6, 1, 3000)
        )[:, None, None]
    )
    entries = {(i, j): matrices[:, i, j] for i in range(size) for j in range(size)}
    signs, verdicts = (
        -np.sign(np.linalg.eigvals(matrices).real.max(axis=1)),
        hurwitz._routh(entries, size, 3000),
    )
    assert (verdicts * signs >= 0).all() and (verdicts != 0).mean() > 0.4
    assert (hurwitz.stability(entries, size, 3000) == signs).all()


def test_a_latin_hypercube_has_one_point_in_each_stratum():
    design = Design((Axis("a", 0, 1, 0), Axis("b", 1, 100, 0, True)), 1000, 3)
    points = np.hstack([design.points(start, start + 300) for start in range(0, 1000, 300)])
    assert (
        sorted((points[0] * 1000).astype(int))
        == sorted((np.log10(points[1]) * 500).astype(int))
        == list(range(1000))
    )
    assert abs(np.corrcoef(points)[0, 1]) < 0.1


def test_partial_rank_correlations_follow_their_formula():
    a, b, noise = np.random.default_rng(0).random((3, 200))
    r = spearmanr([a, b + a, a**2 - b + noise], axis=1).statistic
    expected = (r[0, 2] - r[0, 1] * r[1, 2]) / np.sqrt((1 - r[0, 1] ** 2) * (1 - r[1, 2] ** 2))
    assert partial_rank_correlations(np.array([a, b + a]), a**2 - b + noise)[0] == pytest.approx(expected)


def test_every_class_of_model():
    delays = epistab.load("hutchinson").sweep({"tau": (1.5, 1.6, 2)})
    ages = epistab.load("hepatitis_b").sweep({"beta": (1, 3, 2)}, show=["R0", "endemic", "lambda"], jobs=1)
    space = epistab.load("diffusive_sir").sweep({"beta": (2, 5, 2)}, show=["linear_speed", "R0"], jobs=1)
    assert delays["stable"].tolist() == [1, 0]
    assert ages["lambda"] == pytest.approx([0, 0.05683089])
    assert space["linear_speed"] == pytest.approx([2, 4])


def test_a_point_that_fails_is_marked(run, tmp_path):
    (tmp_path / "m.model").write_text("infected: I\nI' = p*I*(1 - I) - I/4\nassume p <= 1\n")
    status, out, _ = run("sweep", "m.model", "--vary", "p=0.5:1.5:3", "-o", "s.csv", "-o", "s.html")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (status, [row["R0"] for row in rows], "Points that failed" in out) == (0, ["2", "4", ""], True)
    assert "against 'assume p <= 1'" in rows[2]["error"]
    assert not (tmp_path / "s.csv.chunks").exists()


def test_the_results_are_the_same_on_any_back_end():
    distributed = pytest.importorskip("distributed")
    subject = epistab.load("saturated_treatment")
    ranges = {"beta": (0.1, 0.2, 100), "k": (0.5, 4, 200)}
    runs = [subject.sweep(ranges, jobs=jobs) for jobs in (1, 2)]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        runs.append(subject.sweep(ranges, scheduler=cluster.scheduler_address))
    for name in runs[0].quantities:
        assert all(np.array_equal(runs[0][name], own[name]) for own in runs)


def test_a_killed_sweep_resumes_without_losing_a_chunk(run, tmp_path, monkeypatch):
    arguments = ["sweep", "hutchinson", "--vary", "tau=0.1:3:900", "--jobs", "1", "-o", "s.csv"]
    process = subprocess.Popen([sys.executable, "-m", "epistab", *arguments], cwd=tmp_path)
    while len(list(tmp_path.glob("s.csv.chunks/*.npz"))) < 2 and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    assert process.wait() in (-getattr(signal, "SIGKILL", 0), 1)
    finished = {int(path.stem.split("-")[1]) for path in tmp_path.glob("s.csv.chunks/*.npz")}
    evaluate, computed = quantities.Evaluation.__call__, []
    monkeypatch.setattr(
        quantities.Evaluation, "__call__", lambda self, chunk: computed.append(chunk) or evaluate(self, chunk)
    )
    assert run(*arguments)[0] == 0
    assert sorted([*finished, *computed]) == list(range(8))
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["stable"] for row in rows] == [str(int(tau < np.pi / 2)) for tau in np.linspace(0.1, 3, 900)]


def test_chunks_of_another_sweep_are_not_taken(tmp_path):
    subject, ranges = epistab.load("sis"), {"beta": (0.3, 0.5, 3)}
    runs = [own.sweep(ranges, folder=tmp_path) for own in (subject, subject, subject.with_values(gamma=0.1))]
    assert [own.resumed for own in runs] == [0, 3, 0]


def test_a_branch_that_is_in_the_domain_only_at_a_zero_is_counted(model):
    harvested = model("x' = x*(x - 0.2)*(1 - x) - x*y; y' = y*(x - 0.7) - H; H = 0.01")
    found = harvested.sweep({"H": (0, 0.01, 2)})
    assert (found["equilibria"].tolist(), found["stable"].tolist()) == ([4, 2], [2, 1])
