"""Write verdicts.md from a run of the catalog's claims."""

from pathlib import Path

import epistab

PAPERS = {
    "pertussis": "Tsutsui, section 2",
    "rotavirus": "Takashima",
    "pertussis_age": "Tsutsui, section 3",
    "hepatitis_b": "Fukazawa",
    "patch_sis": "Kuniya",
    "diffusive_sir": "Hosono and Ilyas",
    "protection_wave": "Adimy, Chekroun and Kuniya",
}
lines = [
    "# Verdicts on the papers\n",
    "`make verdicts` writes this page from `epistab verify` at the default budget. The claims and the",
    "papers' titles are in the files that the headings name. [claims.md](claims.md) explains the rest.",
]
for name, paper in PAPERS.items():
    lines += [
        f"\n## {paper}: [{name}.claims](../epistab/catalog/{name}.claims)\n",
        "| claim | verdict | method |",
        "|---|---|---|",
    ]
    lines += [
        f"| {v.name} | {v.verdict} | {v.method.split('. No proof')[0]} |" for v in epistab.load(name).verify()
    ]
Path(__file__).with_name("verdicts.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
