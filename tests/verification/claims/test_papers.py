import re
from pathlib import Path

import oracle
import pytest

import epistab

PAGE = (Path(__file__).parents[3] / "docs" / "verdicts.md").read_text(encoding="utf-8")
ROWS = [
    (paper, *row)
    for paper, part in zip(("pertussis", "rotavirus"), PAGE.split("\n## ")[1:3], strict=True)
    for row in re.findall(r"^\| (.*?) \| (proved|refuted|vacuous|supported|undecided) \|", part, re.M)
]


def test_the_page_lists_every_claim_and_only_misprints_are_refuted():
    assert [row[:2] for row in ROWS] == [
        (p, name) for p in ("pertussis", "rotavirus") for name in oracle.read(p)[1]
    ]
    assert all("as printed" in name for _, name, verdict in ROWS if verdict == "refuted")


@pytest.mark.parametrize(
    ("paper", "name", "verdict"), [r for r in ROWS if r[2] not in ("supported", "undecided")]
)
def test_each_settled_verdict_on_the_page_is_reached(paper, name, verdict):
    definitions, claims = oracle.read(paper)
    source = "".join(f"{key} = {body}\n" for key, body in definitions.items()) + f'claim "c": {claims[name]}'
    assert epistab.load(paper).verify(source)[0].verdict == verdict


def test_a_double_root_at_an_irrational_point_refutes_nothing(model):
    """At b = 2 sqrt(a) the polynomial I^2 - b I + a has one positive root; rounding gives none or two."""
    folded = model("infected: I; I' = I*(b*I - I^2 - a)")
    assert folded.verify("b == 2*sqrt(a) => count(endemic) == 1")[0].verdict == "proved"
