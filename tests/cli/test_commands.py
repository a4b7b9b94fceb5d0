import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epistab
from epistab.verification.checks import numeric_checks
from epistab.verification.checks.check import Check

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


def matches(want, got, rtol):
    if isinstance(want, dict) and "some" in want:
        return all(any(matches(item, other, rtol) for other in got) for item in want["some"])
    if isinstance(want, dict):
        return all(matches(value, got[key], rtol) for key, value in want.items())
    if isinstance(want, list):
        return len(want) == len(got) and matches({"some": want}, got, rtol)
    return (
        got in want.split("|") if isinstance(want, str) else got == pytest.approx(want, rel=rtol, abs=1e-10)
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(run, case, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)
    status, out, _ = run(*case["args"], "--json")
    assert status == case.get("exit", 0) and matches(case["expect"], json.loads(out), case.get("rtol", 1e-6))


def test_the_main_job_as_a_process(tmp_path):
    command = [
        sys.executable,
        "-m",
        "epistab",
        "analyze",
        "pertussis",
        "--set",
        "ν=0",
        "--set",
        "beta1=12",
        "--set",
        "beta2=45",
    ]
    done = subprocess.run(
        [*command, "--budget", "300", "-o", "a.html", "-o", "a.png"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (
        done.returncode == 0 and "R0 = beta1/(mu + rho1)" in done.stdout and "beta2 = 41.3557" in done.stdout
    )
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("<img") == 4
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_what_is_redirected_under_a_code_page_loads_again(tmp_path):
    text = "# é 感染\nβ = 2\nγ = 1\nI' = β*I*(1 - I) - γ*I\n"
    (tmp_path / "greek.model").write_text(text, encoding="utf-8")

    def redirected(*options):
        command = [sys.executable, "-m", "epistab", "convert", "greek.model", *options]
        with (tmp_path / "out.model").open("wb") as file:
            env = os.environ | {"PYTHONIOENCODING": "cp1252"}
            subprocess.run(command, cwd=tmp_path, env=env, stdout=file, check=True)
        return (tmp_path / "out.model").read_text(encoding="utf-8")

    assert redirected() == text
    assert epistab.load(tmp_path / "out.model").rhs == epistab.parse(text).rhs
    assert json.loads(redirected("--json"))["text"] == text


@pytest.mark.parametrize("arguments", ["analyze", "convert", "crossings hutchinson", "sweep sir"])
def test_a_missing_argument_is_status_two(run, arguments):
    status, out, error = run(*arguments.split())
    assert (status, out) == (2, "") and "Missing" in error


def test_a_failed_check_is_status_one(run, monkeypatch):
    monkeypatch.setattr(numeric_checks, "jacobian_check", lambda *_: Check("planted", 1, 0))
    status, out, _ = run("analyze", "sis")
    assert status == 1 and "FAILED" in out
    assert run("analyze", "sis", "--no-checks")[0] == 0


def test_the_paper_s_scaling(run):
    _, out, _ = run(
        "analyze",
        "pertussis",
        "--json",
        "--parameter",
        "beta2",
        "--leading",
        "(mu + sigma2 + rho2)/(mu + sigma2)",
    )
    assert (
        json.loads(out)["formulas"]["discriminant"]["coefficients"][2]
        == "rho1**2*sigma1**2/((mu + rho1)**2*(mu + sigma1)**2)"
    )


def test_simulate_and_catalog(run):
    Path("mine.model").write_text(run("catalog", "sis")[1])
    status, out, _ = run(
        "simulate",
        "mine.model",
        "--set",
        "I(0)=110",
        "--until",
        "200",
        "--points",
        "3",
        "--json",
        "-o",
        "a.csv",
    )
    assert status == 0 and json.loads(out)["states"]["I"] == pytest.approx([110, 660, 660])
    assert Path("a.csv").read_text().startswith("t,S,I,N\n")
    assert len(json.loads(run("catalog", "--json")[1])["models"]) > 11


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze pertusis", "Did you mean 'pertussis'"),
        ("analyze bad.model", "bad.model:2: 'gama' has no value. Did you mean 'gamma'?"),
        ("analyze sir --set bet=1", "Did you mean 'beta'"),
        ("analyze sir --set beta", "NAME=VALUE"),
        ("analyze sir --set beta=1/0", "division by zero"),
        ("analyze sir --parameter S", "not a parameter"),
        ("analyze sir --budget 0", "positive"),
        ("analyze sir -o a.docx", "must end in"),
        ("analyze sir -o absent/a.html", "does not exist"),
        ("analyze sir -o a.pdf", "needs pdflatex"),
        ("simulate sir --until -1", "positive"),
        ("crossings hutchinson --vary tau=3:1", "smaller number to a larger"),
        ("crossings hutchinson --vary tau=-1:1", "negative delay"),
        ("crossings hutchinson --vary tua=0:1", "Did you mean 'tau'"),
        ("crossings hutchinson --vary tau", "NAME=LOW:HIGH"),
        ("crossings hutchinson --vary tau=0:1e9", "choose a shorter"),
        ("catalog sri", "no model 'sri'"),
    ],
)
def test_bad_input_is_status_two_with_one_line(run, monkeypatch, arguments, cause):
    Path("bad.model").write_text("gamma = 1\nI' = -gama*I")
    monkeypatch.setenv("PATH", "")
    status, out, error = run(*arguments.split())
    assert (status, out) == (2, "") and cause in error and error.count("\n") == 1


@pytest.mark.parametrize(("name", "setting"), [("hepatitis_b", "beta=1"), ("fisher", "rho=2")])
def test_a_value_can_be_set_in_each_class_of_model(run, name, setting):
    status, out, _ = run("analyze", name, "--set", setting, "--no-checks", "--json")
    assert status == 0 and out != run("analyze", name, "--no-checks", "--json")[1]
