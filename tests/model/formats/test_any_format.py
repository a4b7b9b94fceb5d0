import json
import random
import re

import numpy as np
import pytest

import epistab

SIR = {
    "sir.ode": "s'=mu-beta*s*i-mu*s\ni'=beta*s*i-(gamma+mu)*i\n"
    "par beta=3,gamma=1,mu=.5\ninit s=1,i=.1\ndone\n",
    "sir.tex": "\\begin{cases} \\dot s = \\mu - \\beta si - \\mu s \\\\\n"
    "\\dot i = \\beta si - (\\gamma + \\mu)i \\end{cases}\n"
    "\\beta = 3, \\quad \\gamma = 1, \\quad \\mu = 0.5\n",
}


@pytest.mark.parametrize("name", SIR)
def test_commands_take_the_file_and_suggest_the_infected(run, tmp_path, name):
    (tmp_path / name).write_text(SIR[name])
    found = json.loads(run("analyze", name, "--json")[1])
    assert found["r0"] is None
    assert "--infected i" in found["notes"][-1]
    status, out, err = run("analyze", name, "--infected", "i", "--json")
    assert (status, json.loads(out)["r0"]["value"]) == (0, 2)
    assert ("i' = beta*s*i - (gamma + mu)*i" in err) == name.endswith(".tex")
    assert (
        run("convert", name, "--infected", "i", "--set", "beta=6", "-o", "own.model", "-o", "own.xml")[0] == 0
    )
    assert [epistab.load(own).threshold().value for own in ("own.model", "own.xml")] == [4, 4]
    assert "'j' is not a state" in run("analyze", name, "--infected", "j")[2]


def test_convert_leaves_its_input_alone(run, tmp_path):
    (tmp_path / "sir.ode").write_text(SIR["sir.ode"])
    assert run("convert", "sir.ode", "-o", "sir.ode")[0] == 2
    assert (tmp_path / "sir.ode").read_text() == SIR["sir.ode"]


def test_a_model_file_is_read_whatever_its_ending(tmp_path):
    for name in ("own.ode", "own.tex", "own.xml"):
        (tmp_path / name).write_text("infected: I\nI' = b I (1 - I) - I\nb = 2\n")
        assert epistab.load(tmp_path / name).threshold().value == 2


@pytest.mark.parametrize("ending", [".model", ".xml", ".ode"])
@pytest.mark.parametrize(
    "name", ["pertussis", "rotavirus", "group_sis", "kermack_mckendrick", "leaky_vaccine"]
)
def test_an_export_reads_back_with_its_r0_and_its_domain(name, ending, tmp_path):
    own = epistab.load(name)
    own.save(tmp_path / f"own{ending}")
    back = epistab.load(tmp_path / f"own{ending}")
    assert back.threshold().value == pytest.approx(own.threshold().value, rel=1e-12)
    assert len(back.assumptions) == len(own.assumptions)
    first, second = (np.array(list(model.simulate(5, points=3).states.values())) for model in (own, back))
    assert first == pytest.approx(second, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("seir", ["E,I"]), ("kermack_mckendrick", ["I"]), ("pertussis", ["i1,i2"]), ("rotavirus", ["I"])],
)
def test_the_infected_are_among_the_siphons(name, expected):
    assert [",".join(map(str, own)) for own in epistab.infected_candidates(epistab.load(name))] == expected


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp932", "# 感染症のモデル\r\nx’ ＝ －β×x\r\nβ ＝ ２\r\n"),
        ("cp1252", "# Modèle\r\nx’\xa0= –beta×x\r\nbeta = 2\r\n"),
        ("utf-16", "x′ = −β·x\nβ = 2\n"),
    ],
)
def test_code_pages(tmp_path, encoding, text):
    (tmp_path / "own.model").write_bytes(text.encode(encoding))
    read = epistab.load(tmp_path / "own.model")
    assert (read.rhs, list(read.values.values())) == ((read.expression("-beta*x"),), [2])


@pytest.mark.parametrize("encoding", ["cp1253", "gbk", "euc_kr"])
def test_letters_of_an_unknown_code_page_are_not_guessed(tmp_path, encoding):
    (tmp_path / "own.model").write_bytes("b = 1\nx' = -β*x\n".encode(encoding))
    with pytest.raises(epistab.ModelError, match=r":2: this line is not UTF-8"):
        epistab.load(tmp_path / "own.model")


def mutants(text, count, seed):
    sample = random.Random(seed)
    words = re.findall(r"\\?[A-Za-z]+|\d+|\s+|.", text)
    extra = [
        *"(){}[]^_\\&|'=<>,.#%$\n0/-",
        "1e999",
        "**",
        "\\\\",
        "..",
        "t",
        "(t)",
        "\\frac",
        "if",
        "\0",
        "β",
        "²",
    ]
    for _ in range(count):
        own = list(words)
        for _ in range(sample.randint(1, 4)):
            at = sample.randrange(len(own))
            own[at : at + sample.choice([0, 1, 1, 3])] = [sample.choice(sample.choice([words, extra, [""]]))]
        yield "".join(own)


@pytest.mark.parametrize("format", ["model", "xpp", "latex", "sbml"])
def test_damaged_files_give_a_model_or_a_clear_error(format, tmp_path):
    text = {"xpp": SIR["sir.ode"] + "\n", "latex": SIR["sir.tex"]}.get(format)
    text = text or "x' = if(x > 1, -r*x, 2^x)\nr = 1\nx(0) = 1\nwhen t > 2 and x < 3: r = 2*r, x = 1\n"
    if format == "sbml":
        epistab.parse(text).save(tmp_path / "own.xml")
        text = (tmp_path / "own.xml").read_text()
    refused = 0
    for own in mutants(text, 400, 0):
        try:
            epistab.parse(own, format=format)
        except epistab.ModelError:
            refused += 1
    assert 100 < refused < 400
