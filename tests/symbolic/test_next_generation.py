import pytest
import sympy as sp

import epistab

SIR = "S' = mu - beta*S*I - mu*S; "
CASES = {
    "S eliminated": ("I", "I' = beta*(N - I - R)*I/N - g*I; R' = g*I - w*R", "beta/g"),
    "S eliminated and multiplied out": (
        "I",
        "I' = beta*I - beta*I^2 - beta*I*R - g*I; R' = g*I - w*R",
        "beta/g",
    ),
    "I factored out": ("I", "I' = I*(beta*(1 - I) - g)", "beta/g"),
    "vaccinated pool multiplied out": (
        "E, I",
        "E' = beta*I - beta*I*V - s*E; I' = s*E - g*I; V' = a*(1 - V) - w*V",
        "beta*w/(g*(a + w))",
    ),
    "closed, mass action": ("I", "S -> I: beta*S*I; I -> R: g*I; S(0) = n - 5; I(0) = 5", "beta*n/g"),
    "closed, R left out": ("I", "S' = -beta*S*I; I' = beta*S*I - g*I; S(0) = n - 5; I(0) = 5", "beta*n/g"),
    "closed, with deaths": (
        "I",
        "N = S + I + R; S -> I: beta*S*I/N; I -> R: g*I; I -> D: d*I; S(0) = 9",
        "beta/(g + d)",
    ),
    "pinned": ("I", "dfe: S = S0; S -> I: beta*S*I; I -> R: g*I", "beta*S0/g"),
    "logistic host": ("I", "S' = r*S*(1 - (S + I)/K) - beta*S*I; I' = beta*S*I - m*I", "beta*K/m"),
    "births at infection": (
        "I",
        "S' = mu*(1 - q*I) - beta*S*I - mu*S; I' = beta*S*I + q*mu*I - (g + mu)*I",
        "(beta + q*mu)/(g + mu)",
    ),
    "treatment failure": (
        "E, I",
        SIR + "E' = beta*S*I - (mu + v)*E + p*r*I; I' = v*E - (mu + r)*I; T' = (1 - p)*r*I - mu*T",
        "beta*v/((mu + v)*(mu + r) - v*p*r)",
    ),
    "shedding and growth": (
        "I, B",
        "S' = mu - beta*S*B/(K + B) - mu*S; I' = beta*S*B/(K + B) - g*I; B' = xi*I + r*B - d*B",
        "beta*xi/(K*g*(d - r))",
    ),
    "virions used up": (
        "I, V",
        "T' = s - d*T - k*T*V; I' = k*T*V - a*I; V' = n*a*I - c*V - k*T*V",
        "n*k*s/(c*d + k*s)",
    ),
    "density-dependent death": (
        "I",
        "N = S + I; S' = (d + z)*N - (d + c*N)*S - beta*S*I; I' = beta*S*I - (d + c*N + a)*I",
        "beta*z/(c*(d + z + a))",
    ),
    "hospital beds": ("I", SIR + "I' = beta*S*I - (m0 + (m1 - m0)*b/(b + I))*I", "beta/m1"),
    "a difference of rates": ("I", SIR + "I' = -(a - r)*I + beta*S*I", "beta/(a - r)"),
    "net growth": ("I", "I' = (beta - g)*I - beta*I^2", "beta/g"),
    "logistic form": ("i", "i' = R*i*(1 - 1/R - i)", "R"),
    "N as a state": (
        "I",
        "N' = A - mu*N - a*I; I' = beta*(N - I - V)*I/N - g*I; V' = p*A - mu*V",
        "beta*(1 - p)/g",
    ),
    "a reduction written apart": ("I", "S' = 1 - a*S*I + u*S*I - S; I' = a*S*I - u*S*I - g*I", "(a - u)/g"),
    "size stated, no initial values": ("I", "S -> I: beta*S*I/N; I -> R: g*I", "beta/g"),
    "capacity": ("I", SIR + "I' = beta*S*I - g*I - min(r*I, k)", "beta/(g + r)"),
    "media": ("I", "S' = mu - beta*exp(-m*I)*S*I - mu*S; I' = beta*exp(-m*I)*S*I - g*I", "beta/g"),
    "vector": ("x, y", "x' = a*y*(1 - x) - r*x; y' = c*x*(1 - y) - m*y", "sqrt(a*c/(r*m))"),
    "two hosts, one vector": (
        "x, z, y",
        "x' = a*y*(1 - x) - r*x; z' = b*y*(1 - z) - s*z; y' = (c*x + d*z)*(1 - y) - m*y",
        "sqrt(a*c/(r*m) + b*d/(s*m))",
    ),
    "stated split": (
        "x, y",
        "x' = a*y*(1 - x) - r*x; y' = c*x*(1 - y) - m*y; new_infections x: a*y*(1 - x)",
        "a*c/(r*m)",
    ),
    "strains": ("x, y", "x' = a*x*(1 - x - y) - r*x; y' = b*y*(1 - x - y) - s*y", "max(a/r, b/s)"),
    "two groups": (
        "x, y",
        "x' = (a*x + b*y)*(1 - x) - x; y' = (c*x + d*y)*(1 - y) - y",
        "(a + d + sqrt((a - d)^2 + 4*b*c))/2",
    ),
    "proportionate mixing": (
        "x",
        "index: j, k in 1..3; x[j]' = a[j]*(1 - x[j])*sum(b[k]*x[k], k) - g*x[j]",
        "(a[1]*b[1] + a[2]*b[2] + a[3]*b[3])/g",
    ),
}


@pytest.mark.parametrize(("infected", "equations", "expected"), CASES.values(), ids=CASES)
def test_r0_by_formula_and_by_numbers(model, infected, equations, expected):
    found = model(f"infected: {infected}; {equations}")
    formula, wanted = epistab.reproduction_number(found).formula, found.expression(expected)
    assert sp.simplify(formula - wanted) == 0
    values = {
        p: sp.Rational(7 + 3 * n, 100) for n, p in enumerate(sorted(found.parameters, key=str, reverse=True))
    }
    valued = found.with_values(values | {p: 50 for p in found.parameters if p.name == "n"})
    assert valued.threshold().value == pytest.approx(float(wanted.xreplace(valued.values)), rel=1e-12)


def test_r0_is_written_route_by_route():
    found = epistab.reproduction_number(epistab.load("sveaihr"))
    assert {str(source) for source, _ in found.routes} == {"A", "I", "H"}
    assert all(
        total.as_poly().total_degree() <= 2 for term in found.formula.args for total in term.atoms(sp.Add)
    )


def test_without_a_closed_form_the_reduced_matrix_is_given():
    model = epistab.load("group_sis")
    found = epistab.reproduction_number(model)
    radius = max(
        abs(root) for root in found.next_generation.reduced_matrix.xreplace(model.values).evalf().eigenvals()
    )
    assert found.formula is None and float(radius) == pytest.approx(model.threshold().value)


def test_a_split_that_is_not_bounded_is_a_condition_and_no_alarm(model):
    found = model("infected: I, A; " + SIR + "I' = p*beta*S*I - g*I + a*A; A' = (1 - p)*beta*S*I - a*A")

    def status(version):
        return epistab.next_generation_assumptions(version)[1].status

    assert [status(found), status(found.with_values(p=0.3)), status(found.with_values(p=1.3))] == [
        "conditional",
        "holds",
        "fails",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("infected: I; " + SIR + "I' = beta*S*I - g*I + a", "R0 is not defined"),
        ("infected: I; " + SIR + "I' = beta*S*I", "singular"),
        ("infected: I; " + SIR + "I' = beta*S*sqrt(I) - g*I", "not differentiable"),
        (
            "infected: I; S' = r*S - beta*S*I/(S + I); I' = beta*S*I/(S + I) - g*I",
            "no disease-free equilibrium",
        ),
        ("infected: I; " + SIR + "I' = beta*S*I - g*I - if(I > 0, r, 0)", "not differentiable"),
        ("x' = -x", "no 'infected:' line"),
    ],
)
def test_no_r0_is_invented(model, text, cause):
    found = model(text)
    with pytest.raises(epistab.NotApplicable, match=cause):
        epistab.reproduction_number(found)
    with pytest.raises(epistab.NotApplicable):
        found.with_values(dict.fromkeys(found.parameters, 0.3)).threshold()


def test_a_closed_population_of_unknown_size_has_no_value(model):
    found = model("infected: I; S -> I: beta*S*I; I -> R: g*I; beta = 1; g = 1")
    assert epistab.reproduction_number(found).value is None
    with pytest.raises(epistab.NotApplicable, match="size of the population"):
        found.threshold()


def test_a_contradictory_dfe_line_gives_the_consistent_value(model):
    found = model("infected: I;dfe: S = 3; S' = 1 - S*I - S/2; I' = S*I - I")
    for function in (epistab.disease_free_state, epistab.Model.threshold):
        with pytest.raises(epistab.ModelError, match=r"line 2: .* which give S = 2"):
            function(found)


def test_the_disease_free_state_is_the_one_that_is_stable_without_infection(model):
    found = model("infected: I; S' = S*(1 - S/K) - S*I - S*Y; I' = S*I - I; Y' = S*Y - 2*Y; K = 4")
    assert epistab.reproduction_number(found).value == found.threshold().value == 2
    assert (
        found.with_values(K=1.5).threshold().value
        == epistab.reproduction_number(found.with_values(K=1.5)).value
        == 1.5
    )


def test_travel_by_a_matrix_with_negative_entries_is_a_transition(model):
    found = model(
        "index: j, k in 1..2; infected: x; x[j]' = 3*x[j]*(1 - x[j]) - x[j] + sum(L[j,k]*x[k], k); "
        "L = [[-1, 2], [1, -2]]"
    )
    assert found.threshold().value == pytest.approx(3)


def test_the_formula_has_no_value_where_it_is_no_threshold(model):
    assert (
        epistab.reproduction_number(
            model("infected: I; " + SIR + "I' = beta*S*I - (a - r)*I; mu = 1; beta = 1; a = 1; r = 2")
        ).value
        is None
    )


@pytest.mark.parametrize("lines", ["S(0) = 399; I(0) = 1; R(0) = 600", "dfe: S = 1000", ""])
def test_the_reduced_system_keeps_r0(model, lines):
    found = model(f"infected: I; S -> I: 3*S*I/N; I -> R: I; N = 1000; {lines}")
    assert found.threshold().value == epistab.reduced_system(found).threshold().value == pytest.approx(3)
