"""R0 where a stage has a fixed length. Each case infects b*N a unit of time while infectious."""

import pytest

import epistab

VALUES = "S' = -b*S*I\nb = 0.0005, tau = 4, S(0) = 990, I(0) = 10\ng = b*S*I\n"
CASES = {
    "infectious": ("infected: I\nI' = g - g(t - tau)\nR' = g(t - tau)", 2),
    "latent": ("infected: E, I\nE' = g - g(t - tau)\nI' = g(t - tau) - I/6\nR' = I/6", 3),
    "both": ("infected: E, I\nE' = g - g(t - 3)\nI' = g(t - 3) - g(t - 3 - tau)\nR' = g(t - 3 - tau)", 2),
    "two outcomes": ("infected: I\nI' = g - g(t - tau)\nR' = 0.9*g(t - tau)\nD' = 0.1*g(t - tau)", 2),
}


@pytest.mark.parametrize("case", CASES)
def test_r0_counts_the_infections_over_the_stage(case):
    text, expected = CASES[case]
    model = epistab.parse(VALUES + text)
    found = model.analyze()
    assert [found.r0, found.formulas.r0.value, model.threshold().value] == pytest.approx([expected] * 3)
    assert not found.assumptions


def test_a_stage_that_some_never_leave_has_no_r0():
    assert (
        epistab.parse(VALUES + "infected: I\nI' = g - g(t - tau)/2\nR' = g(t - tau)/2").analyze().r0 is None
    )
