"""Small models whose answers are known in closed form, or from SciPy."""

from math import exp
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import cosim

pytestmark = pytest.mark.slow

Y = "output Real y(start=0, fixed=true);"
ONE = "(start=1, fixed=true)"
MODELS = {  # each gives y at t = 2, in steps of 1 s
    "tiny_values": ("Real x(start=3e-11, fixed=true); output Real y = 1e11*x; equation der(x) = -x;", 3 * exp(-2)),
    "long_decay": (f"Real x{ONE}; output Real y = x*exp(18); equation der(x) = -9*x;", 1),
    "rounding_noise": (f"{Y} Real n(start=0, fixed=true); equation der(y) = 1; der(n) = (300 + y) - 300 - y;", 2),
    "round_frequency": (f"{Y} equation der(y) = sin(400*asin(1)*time)^2;", 1),
    "hidden_pulse": (f"{Y} equation der(y) = if abs(time - 1.37) < 0.0005 then 100 else 0;", 0.1),
    "pulse_without_events": (f"{Y} equation der(y) = noEvent(if time > 0.7 and time < 0.701 then 1000 else 0);", 1),
    "pulse_of_kinks": (f"{Y} equation der(y) = 1e6*max(0, 0.001 - abs(time - 0.61));", 1),
    "pulse_of_a_state": (f"{Y} Real x{ONE}; equation der(x) = 1; der(y) = if (x - 2.3)^2 < 1e-6 then 500 else 0;", 1),
    "peaks": (f"{Y} equation der(y) = if sin(40*asin(1)*time) > 0.99 then 1 else 0;", 2 * np.arccos(0.99) / np.pi),
    "steps": (f"{Y} equation der(y) = floor(3*time) + ceil(-time) + rem(-time, 0.5);", 5 - 1 - 0.5),
    "sampled": (
        "output Integer y(start=0, fixed=true); equation when sample(0.1, 0.1) then y = pre(y) + 1; end when;",
        20,
    ),
    "bounce": (
        f"output Real y{ONE}; Real v(start=0, fixed=true); equation der(y) = v; der(v) = -2;"
        "when y < 0 then reinit(v, -0.75*pre(v)); end when;",
        0.5,
    ),
    "chain_of_events": (
        "Boolean a = time >= 1.5; Integer n(start=0, fixed=true); output Real y(start=0, fixed=true); equation "
        "when edge(a) then n = 3; elsewhen initial() then n = 1; end when; "
        "when change(n) then y = pre(y) + n*time; end when;",
        4.5,
    ),
    "algorithm": (
        "output Real y; Integer k(start=0); algorithm when time > 0.5 then k := 4; end when; "
        "algorithm y := if time > 1 then k else -1;",
        4,
    ),
    "stiff": (
        f"output Real y{ONE}; Real z; Real f{ONE}; equation z^3 + z = f^3 + f; der(f) = 1e8*(y - z); der(y) = -f;",
        exp(-2),
    ),
    "empty_tank": (f"output Real y{ONE}; equation der(y) = if y > 0 then -2*sqrt(y) else 0;", 0),
    "edge_of_domain": (f"output Real y{ONE}; equation der(y) = -30*y*(1 + 0*time + 1e-9*log(y));", 0),
    "flow_reversal": ("output Real y; equation y*abs(y) = 9*(1 - time);", -3),
    "root_law": ("output Real y; equation sign(y)*sqrt(abs(y)) = time*(time - 1);", 4),
    "diode": (
        "output Real y; Real i; equation i = 1e-12*(exp(y/0.025) - 1); 10*time = 1000*i + y;",
        brentq(lambda v: 1e-9 * (exp(v / 0.025) - 1) + v - 20, 0, 1),
    ),
    "check_valve": (
        f"{Y} Real s, q, dp; Boolean shut; equation shut = s < 0; q = if shut then 0 else s; "
        f"dp = if shut then s else 0;"
        "dp + 2*q = 1 - time; der(y) = q;",
        0.25,
    ),
    "stopped_pump": (  # y is in a massless pump, between a source at 3 and a heated volume
        f"Real m = max(0, 1 - time), a, b, h{ONE}; output Real y; equation "
        "semiLinear(m, a, y) + semiLinear(-m, a, 3) = 0;"
        "semiLinear(m, a, y) + semiLinear(-m, b, y) = 0; semiLinear(-m, b, y) + semiLinear(m, b, h) = 0;"
        "der(h) = 5 + semiLinear(m, b, h) - m*h;",
        3,
    ),
    "index_three": ("Real x, v; output Real y; equation der(x) = v; 2*der(v) = y; x = time^3;", 24),
    "tied_springs": (
        f"output Real y{ONE}; Real x, v(start=0, fixed=true), w, f; equation der(y) = v; der(x) = w; x = 2*y;"
        "der(v) = -5*y - 2*f; der(w) = f;",
        np.cos(2),
    ),
    "derivative_of_a_product": ("output Real y(start=2); equation der((1 + time)*y^2) = 4;", 2),
    "free_parameter": (
        f"parameter Real k(fixed=false); output Real y{ONE}; initial equation der(y) = -3; equation der(y) = k*y;",
        exp(-6),
    ),
    "real_ranges": (
        "parameter Real h = 0.1; output Real y = sum(r*time for r in 0.5:1.5) + sum(r for r in 0:h:0.3);",
        4.6,
    ),
    "long_loop": (
        "Real x[40]; output Real y = x[20] + x[40]; equation x[1] = time; "
        "for i in 2:40 loop x[i] = x[i - 1] + i; end for;",
        211 + 821,
    ),
    "dead_branch_and_empty": (
        "constant Real z = 0; Real e[0]; output Real y = (if z > 0 then 1/z else 2) + sum(e) + size(e, 1);",
        2,
    ),
    "varying_index": ("parameter Real t[3] = {4, 5, 7}; Integer i = 1 + integer(time + 0.5); output Real y = t[i];", 7),
    "several_outputs": (
        "function f input Real x; input Real k = 2; output Real a; output Real b; algorithm a := k*x; "
        "b := a + 1; end f;"
        "Real u; output Real y; equation (u, y) = f(time, k=3);",
        7,
    ),
    "redeclared": (
        "model A parameter Real k = 1, j = 1; end A; model B extends A; end B; model H replaceable A a(j=7); end H;"
        "H h(redeclare B a(k=5)); output Real y = h.a.k*h.a.j;",
        35,
    ),
}


def exported(body, fmi=2):
    Path("M.mo").write_text(f"model M {body} end M;")
    path = str(cosim.export_fmu("M.mo", fmi=fmi, interfaces="both", backend="builtin", all_platforms=False))
    assert validate_fmu(path) == []
    return path


def run(path, step=1, duration=2, **slave):
    return cosim.run({"step": step, "duration": duration, "slaves": {"p": {"fmu": path, **slave}}})


@pytest.mark.parametrize("name", MODELS)
def test_the_value_is_right(name):
    path = exported(MODELS[name][0], fmi=2 + len(name) % 2)
    for slave in ({}, {"interface": "me", "tolerance": 1e-8}):
        assert run(path, **slave).frame["p.y"].iloc[-1] == pytest.approx(MODELS[name][1], rel=2e-5, abs=1e-7), slave


def test_no_short_peak_is_missed_whatever_the_step():
    path = exported(MODELS["peaks"][0])
    for count in range(1, 25):
        for slave in ({}, {"interface": "me", "tolerance": 1e-8}):
            found = run(path, count / 10, count * (60 // count) / 10, **slave).frame["p.y"].iloc[-1]
            assert found == pytest.approx(count * (60 // count) / 20 * MODELS["peaks"][1], rel=2e-5), (count, slave)


def test_another_importer_finds_the_events():
    path = exported(MODELS["bounce"][0])
    for kind in ("ModelExchange", "CoSimulation"):
        assert fmpy.simulate_fmu(path, stop_time=2, fmi_type=kind)["y"][-1] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (f'{Y} equation der(y) = 1; if y > 1.2 then assert(y < 1.3 or y > 1.31, "gap"); end if;', r"t = 1\.3 s: gap"),
        (f"output Real y{ONE}; equation der(y) = if y > 0 then -1 else 1;", "chatters at t = 1 s"),
        ("output Real y; equation y^2 = 1 - time;", "no solution for y"),
        (f"Real a{ONE}, q; {Y} equation der(a) = q; der(y) = -q; a = y;", "initial conditions contradict"),
        (
            "Real x(start=0.6, fixed=true), y(start=-0.8), u(start=5, fixed=true), v, f;"
            "equation der(x) = u; der(y) = v; der(u) = -f*x; der(v) = -f*y - 1; x^2 + y^2 = 1;",
            "states chosen",
        ),
    ],
)
def test_a_run_that_cannot_be_right_stops_with_the_cause(body, said):
    with pytest.raises(cosim.RunError, match=said):
        run(exported(body))


@pytest.mark.parametrize("fmi", [2, 3])
def test_terminate_and_whole_numbers_as_ports(fmi):
    path = exported(
        "parameter Integer n = 1; parameter Boolean on = false; input Boolean go; "
        "output Integer y = if go and on then n else 0;"
        'equation if time > 2.5 then terminate("enough"); end if;',
        fmi,
    )
    result = run(path, duration=9, parameters={"n": 4, "on": True, "go": True})
    assert result.summary["status"] == "ended" and result.frame["p.y"].tolist() == [4, 4, 4]


@pytest.mark.parametrize("seed", range(6))
def test_random_stiff_models_with_events_agree_with_scipy(seed):
    """A thermostat with hysteresis heats the first of a row of masses, whose time constants span up to 1e7."""
    random = np.random.default_rng(seed)
    n, scale = int(random.integers(2, 6)), float(10.0 ** random.integers(-8, 5))
    rates = [1.0, *(10.0 ** random.uniform(0, 7 if seed else 1, n - 1)).tolist()]
    bends, low, high, kick = random.uniform(0, 1, n).tolist(), *random.uniform([0.2, 0.5, 0], [0.3, 0.6, 0.1]).tolist()
    sources = [f"(if on then {2 * scale} else 0)", *(f"x{i}" for i in range(n))]
    path = exported(
        "".join(f"output Real x{i}(start=0, fixed=true);" for i in range(n))
        + "Boolean on(start=true, fixed=true); equation "
        + "".join(f"der(x{i}) = {rates[i]}*({sources[i]} - x{i} - {bends[i] / scale}*x{i}^2);" for i in range(n))
        + f"when x{n - 1} > {high * scale} then on = false; reinit(x0, pre(x0) + {kick * scale});"
        + f"elsewhen x{n - 1} < {low * scale} then on = true; end when;"
    )
    time, x, on = 0.0, np.zeros(n), True
    while time < 5:

        def switch(t, x, level=high if on else low):
            return x[-1] - level

        def slope(t, x, heat=2 * on):
            return np.array(rates) * (np.append(heat, x[:-1]) - x - np.array(bends) * x**2)

        switch.terminal, switch.direction = True, 1 if on else -1
        part = solve_ivp(slope, (time, 5), x, "LSODA", events=switch, rtol=1e-11, atol=1e-13)
        time, x, on = part.t[-1], part.y[:, -1] + kick * (on and part.status) * np.eye(n)[0], on != bool(part.status)
    for slave in ({}, {"interface": "me", "tolerance": 1e-8}):
        np.testing.assert_allclose(run(path, 2.5, 5, **slave).frame.iloc[-1, 1:] / scale, x, rtol=2e-5)
