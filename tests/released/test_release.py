"""What release 0.1.0 (b91b803) offered. That release wrote the other files in this folder."""

import importlib.util
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import epistab

HERE = Path(__file__).parent
spec = importlib.util.spec_from_file_location("surface", HERE / "surface.py")
spec.loader.exec_module(surface := importlib.util.module_from_spec(spec))


def test_every_name_argument_attribute_flag_and_json_key_is_still_there():
    assert not set((HERE / "surface.txt").read_text().splitlines()) - surface.surface()


def test_what_the_package_shares_is_not_shown_to_users():
    released = {line.split()[2] for line in (HERE / "surface.txt").open() if "attribute Model " in line}
    assert {name for name in dir(epistab.load("sir")) if name[0] != "_"} == released


@pytest.mark.parametrize(
    ("model", "ranges", "show", "resumed", "last"),
    [
        ("sir", {"beta": (0.1, 0.5, 3)}, ["R0", "I"], 3, 0.5 / 0.21),
        (None, {"beta": (0.1, 0.5, 6)}, ["R0"], 4, 0.5 * 9.0000454),
        ("fisher", {"rho": (0.5, 1, 6)}, ["linear_speed"], 4, 2 * 2**0.5),
    ],
)
def test_a_half_finished_sweep_resumes(model, ranges, show, resumed, last, tmp_path):
    shutil.copytree(HERE / "sweep", tmp_path / "sweep")
    subject = epistab.load(model) if model else epistab.parse(surface.AGE)
    found = subject.sweep(ranges, show=show, folder=tmp_path / "sweep", jobs=1)
    assert found.resumed == resumed and found[show[0]][-1] == pytest.approx(last)


@pytest.mark.parametrize("ending", ["model", "xml", "ode"])
def test_an_export_opens_whole(ending):
    model = epistab.load(HERE / f"export.{ending}")
    assert model.threshold().value == pytest.approx(2) and model.domain(model.symbol("beta")).upper == 5


def test_a_model_keeps_its_verbs_in_another_process():
    code = "import pickle, sys; print(round(pickle.load(sys.stdin.buffer).threshold().value, 6))"
    done = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(epistab.load("sis")), capture_output=True
    )
    assert done.stdout.split() == [b"2.5"]


@pytest.mark.parametrize(
    ("force", "kernel"),
    [
        ("integral(k(a - s)*i(s), s); k(a) = exp(-a^2 + a)", lambda a, s: np.exp(-((a - s) ** 2) + a - s)),
        ("integral(k(a - s)*i(s), s); k = exp(-a^2 + a)", lambda a, s: np.exp(-((a - s) ** 2) + a - s)),
        ("k(2)*integral(i(s), s); k = exp(-a)", lambda a, s: np.exp(-2) + 0 * a * s),
        ("k(2); k(a) = integral(exp(s - a)*i(s), s)", lambda a, s: np.exp(s - 2) + 0 * a),
    ],
)
def test_a_definition_at_another_age_opens_and_is_taken_there(force, kernel):
    """R0 is the radius of the kernel times the chance exp(-(s - b)) of staying infected from b to s."""
    text = f"age: a in [0, 2]; infected: i; i' = L*(1 - i) - i; L = {force}"
    ages, width = (np.arange(200) + 0.5) / 100, 0.01
    staying = np.exp(ages - ages[:, None]) * (np.tri(200) - np.eye(200) / 2)
    expected = np.abs(np.linalg.eigvals(kernel(ages[:, None], ages) @ staying)).max() * width**2
    assert epistab.parse(text.replace(";", "\n")).threshold().value == pytest.approx(expected, 1e-4)
