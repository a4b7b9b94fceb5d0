"""A report is about the parameter that was asked for, or says why not."""

import pytest

import epistab

SIS = "infected: I; I' = (beta + c)*I*(1 - I) - gamma*I - k*I^2"


def prose(analysis):
    return " ".join(str(analysis).split())


def test_a_threshold_that_is_not_linear_in_it():
    found = epistab.load("ross_macdonald").analyze(parameter="a", checks=False)
    assert "is not linear in a, so it is written solved for m" in prose(found)
    assert "the threshold is at a = 0.0774597" in prose(found) and "As a varies" not in prose(found)


@pytest.mark.parametrize("values", ["", "; beta = 2; c = 1; gamma = 2; k = 1"])
def test_with_and_without_values(model, values):
    found = model(SIS + values).analyze(parameter="gamma")
    assert "As gamma varies, R0 = 1 where gamma = beta + c" in prose(found) and "instead" not in prose(found)


@pytest.mark.parametrize(
    ("text", "parameter", "note"),
    [
        (SIS, "k", "R0 does not depend on k, so the bifurcation is described in"),
        (SIS + "; beta = 2; c = 1; gamma = 2; k = 1", "k", "R0 does not depend on k, so"),
        (SIS + "; beta = 2; c = 0; gamma = 1; k = 1", "c", "c is 0, so the bifurcation is described in beta"),
        (SIS + "; beta = 2; c = 1e-9; gamma = 1; k = 1", "c", "does not change measurably with c"),
        ("x' = r*x*(1 - x); r = 1", "r", "No result is in terms of r"),
    ],
)
def test_a_parameter_that_cannot_be_used(model, text, parameter, note):
    found = model(text).analyze(parameter=parameter)
    assert found.passed and note in prose(found) and any(note in own for own in found.to_json()["notes"])
