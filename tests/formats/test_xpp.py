import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp

import epistab

CHAIN = """# A chain of stages.
" a comment for the window
PAR Beta=2, gamma = .5  mu=1e-1
number k=3
!rate=k*GAMMA
f(x, y)=x*y/(1+x)
N=s+i1+I2+i3
dS/dT=mu-beta*F(s,I1)/n-MU*s+heav(t-2)*.1
I1'=beta*f(S,i1)/N - \\
    rate*i1
I[2..3]'=rate*(i[j-1]-i[j])*[j]/2
%[1..2]
u[j]'=-u[j]+if(i[j+1]>.01&s<2)then(2^3^2/64)else(-sign(s))
%
aux total=n
init s=.9,i1=.1
i u[1..2]=-1
i2(0)=.02
@ total=5, dt=.001, nout=500
done
what follows is not read
"""
DELAYED = (
    "x'=-delay(x,tau)\ny'=-delay(Y,2*tau)*x\npar tau=.5\ninit x=1\ny(0)=2+t\n@ "
    "delay=2,total=5,dt=.001,nout=500\n"
)
needs_xppaut = pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")


def by_xppaut(text, folder):
    (folder / "own.ode").write_text(text)
    subprocess.run(["xppaut", "own.ode", "-silent"], cwd=folder, capture_output=True, timeout=60, check=True)
    return np.loadtxt(folder / "output.dat").T


def test_names_keep_their_declared_case_and_arrays_are_written_out():
    model = epistab.parse(CHAIN)
    assert [x.name for x in model.states] == ["S", "I1", "I2", "I3", "u1", "u2"]
    assert sp.expand(model.rhs[3] - model.expression("3*k*gamma*(I2 - I3)/2")) == 0
    assert model.values[model.symbol("Beta")] == 2
    assert model.definitions[model.symbol("total")] == model.expression("S + I1 + I2 + I3")


def test_init_alone_leaves_the_past_at_zero():
    model = epistab.parse(DELAYED)
    assert model.simulate(times=[0.5])["x"][0] == pytest.approx(1)
    assert "x is 0 before the time 0" in " ".join(model.notes)


@needs_xppaut
@pytest.mark.parametrize("text", [CHAIN, DELAYED], ids=["chain", "delayed"])
def test_simulations_agree_with_xppaut(text, tmp_path):
    times, *courses = by_xppaut(text.replace("gamma = .5", "gamma=.5").replace("f(x, y)", "f(x,y)"), tmp_path)
    found = list(epistab.parse(text).simulate(times=times.tolist()).states.values())
    assert np.array(found) == pytest.approx(np.array(courses[: len(found)]), abs=3e-3)


@needs_xppaut
@pytest.mark.parametrize(
    "text",
    [
        "S' = s - S*a_very_long_name1; s' = 1 - s*a_very_long_name2; a_very_long_name1 = 1/3; "
        "a_very_long_name2 = 2; S(0) = 1",
        "real: x; x' = if(2*y > 1 + x or t < 1, -x^2, min(x, 1, y)) - 1/y^2; y' = exp(-x^2) - "
        "y^(-0.5)/4; x(0) = 1; y(0) = 2",
        "x' = -x(t - tau)*y; y' = x - y(t - 1); tau = 0.5; history: x = 1 + t/2; y(0) = 1",
    ],
)
def test_an_export_runs_alike_in_xppaut(model, text, tmp_path):
    own = model(text)
    own.save(tmp_path / "out.ode")
    written = (tmp_path / "out.ode").read_text().replace("done", "@ total=1.5,dt=.001,nout=100\ndone")
    times, *courses = by_xppaut(written, tmp_path)
    found = list(own.simulate(times=times.tolist()).states.values())
    assert np.array(found) == pytest.approx(np.array(courses), abs=3e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("wiener w", "'wiener' is not supported"),
        ("global 1 x-1 {x=0}", "'global' is not supported"),
        ("table f f.tab", "'table' is not supported"),
        ("markov z 2", "'markov' is not supported"),
        ("#include other.ode", "'#include' is not supported"),
        ("y'=mod(t,2)", "'mod' is not supported"),
        ("y'=sum(1,2)of(i')", "'sum' is not supported"),
        ("y(t+1)=y", "difference equations"),
        ("y(t)=1+int{x}", "'int' is not supported"),
        ("!b=x", "parameters only"),
        ("0=x-1", "algebraic"),
        ("@ meth=discrete", "difference equations"),
        ("y'=nobody", "'nobody' is not declared"),
        ("par X=1", "does not tell capitals"),
        ("par a=1/3", "not a plain number"),
        ("init y=1", "'y' has no equation"),
        ("y'=(1+", "syntax error"),
        ("y[1..99999]'=1", "beyond the limits"),
        ("b=c\nc=1", "used before its own line"),
    ],
)
def test_anything_else_is_refused_by_name_and_line(line, cause):
    with pytest.raises(epistab.ModelError, match=cause) as caught:
        epistab.parse(f"# title\nx'=-x\n{line}\n", format="xpp")
    assert caught.value.line == 3


def test_a_function_of_the_time_and_a_start_at_zero():
    run = epistab.parse("s(t)=2*t\nx'=s(t)\ndone").simulate(times=[3])
    assert run["x"][0] == pytest.approx(9)
