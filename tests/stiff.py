"""Stiff models, each as Modelica text and as a function for SciPy: the usual test problems, and drawn ones."""

import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.integrate import Radau, solve_ivp

import cosim

TOLERANCE = 1e-6
INTERFACES = ("cs", "me")


def exported(name, text, folder):
    file = Path(folder, f"{name}.mo")
    if not file.with_suffix(".fmu").exists():
        file.write_text(f"model {name} {text} end {name};")
        cosim.export_fmu(file, folder, interfaces="both", all_platforms=False, frontend="rumoca")
    return file.with_suffix(".fmu")


def simulated(fmu, interface, duration, rows, steps_per_row=1, **parameters):
    """Return the outputs at `rows` even times after the start."""
    slave = {"fmu": str(fmu), "interface": interface, "tolerance": TOLERANCE, "parameters": parameters}
    scenario = {"step": duration / rows / steps_per_row, "duration": duration, "slaves": {"m": slave}}
    return cosim.run(scenario | {"record": {"every": duration / rows}}).frame.to_numpy()[1:, 1:]


@dataclass(frozen=True)
class Classic:
    """A problem of Hairer and Wanner's book. Each of its `rates` reads the same in Modelica and in Python."""

    rates: tuple[str, ...]
    start: tuple[float, ...]
    nominal: tuple[float, ...]
    duration: float
    ROWS = 21

    @property
    def letters(self):
        return "abcdefgh"[: len(self.start)]

    def text(self, copies):
        """Copies that do not touch each other make the model large, so that it gets the sparse method."""
        states = list(zip(self.letters, self.start, self.nominal, self.rates, strict=True))
        declared = "".join(f"Real {x}(start={start}, fixed=true, nominal={size});" for x, start, size, _ in states)
        equations = "".join(f"der({x}) = {rate};" for x, *_, rate in states)
        parts = "".join(f"Part part{i};" for i in range(copies))
        shown = "".join(f"output Real {x} = part{copies - 1}.{x};" for x in self.letters)
        return f"model Part {declared} equation {equations} end Part; {parts} {shown}"

    def simulated(self, name, least_states, interface, folder):
        copies = math.ceil(least_states / len(self.start))
        return simulated(exported(f"{name}{copies}", self.text(copies), folder), interface, self.duration, self.ROWS)

    def reference(self):
        slopes = eval(f"lambda {', '.join(self.letters)}: [{', '.join(self.rates)}]")
        times = np.linspace(0, self.duration, self.ROWS + 1)[1:]
        small = 1e-14 * np.array(self.nominal)
        span = (0, self.duration)
        return solve_ivp(lambda _, x: slopes(*x), span, self.start, "LSODA", times, rtol=1e-11, atol=small).y.T


CLASSICS = {
    "Robertson": Classic(
        ("-0.04*a + 1e4*b*c", "0.04*a - 1e4*b*c - 3e7*b*b", "3e7*b*b"), (1, 0, 0), (1, 1e-5, 1), duration=1e5
    ),
    "VanDerPol": Classic(("b", "1e6*((1 - a*a)*b - a)"), (2, 0), (1, 1), duration=2),
    "HIRES": Classic(
        (
            "-1.71*a + 0.43*b + 8.32*c + 0.0007",
            "1.71*a - 8.75*b",
            "-10.03*c + 0.43*d + 0.035*e",
            "8.32*b + 1.71*c - 1.12*d",
            "-1.745*e + 0.43*f + 0.43*g",
            "-280*f*h + 0.69*d + 1.71*e - 0.43*f + 0.69*g",
            "280*f*h - 1.81*g",
            "-280*f*h + 1.81*g",
        ),
        (1, 0, 0, 0, 0, 0, 0, 0.0057),
        (0.01,) * 8,
        duration=320,
    ),
    "Oregonator": Classic(
        ("77.27*(b + a*(1 - 8.375e-6*a - b))", "(c - (1 + a)*b)/77.27", "0.161*(a - c)"), (1, 2, 3), (1, 1, 1), 360
    ),
}


class Network:
    """A drawn row of masses. Each is fed by a flow, is linked to the next, and slowly loses heat.

    A flow or a link may have a valve, which takes up to twelve decades from its rate. A valve follows one of two waves
    in time, or the first mass. That mass follows a wave too. With events it has a thermostat instead, whose switch
    moves valves at once. Time is counted in units of `unit` seconds.
    """

    SPAN, ROWS, LOW, HIGH = 100, 20, 0.3, 0.7

    def __init__(self, seed, states=None, events=None):
        random = np.random.default_rng(seed)
        self.states = n = states or int(random.integers(2, 61))
        self.events = bool(random.integers(2)) if events is None else events
        self.steps_per_row = int(random.choice([1, 4, 25, 200, 2000]))
        fastest, share_with_valve = random.uniform(2, 9), random.choice([1.5 / n, 0.3, 1])

        def rates_and_decades(share_present):
            powers = random.uniform(fastest - random.choice([1, 6]), fastest, n)
            follows = np.eye(3)[random.integers(3, size=n)] * (random.random((n, 1)) < share_with_valve)
            decades = np.abs(powers + random.uniform(0, 3, n))
            return 10**powers * (random.random(n) < share_present), decades[:, None] * follows

        feed, feed_decades = rates_and_decades(random.choice([2 / n, 1]))
        link, link_decades = rates_and_decades(random.choice([0, 0.7, 1]))
        link[[0, -1]] = 0  # the first mass moves valves, and is linked to no other
        self.parameters = SimpleNamespace(
            unit=10.0 ** random.integers(-2, 3),
            feed=feed,
            feedDecades=feed_decades,
            link=link,
            linkDecades=link_decades,
            supply=random.uniform(0.5, 2, n),
            swing=random.choice([0, 0.3]),
            mass=10 ** random.uniform(-1, 1, n),
            loss=10 ** random.uniform(-3, -0.5, n),
            speed=random.uniform(0.03, 0.3, 3),
            phase=random.uniform(0, 6, 2),
            sharp=10 ** random.uniform(0, 1.5, 3),
        )

    @property
    def name(self):
        return f"Network{self.states}{'WithEvents' if self.events else ''}"

    def text(self):
        shapes = {name: ", ".join(map(str, np.shape(value))) for name, value in vars(self.parameters).items()}
        declared = "".join(
            f"parameter Real {name}[{shape}] = ones({shape});" if shape else f"parameter Real {name} = 1;"
            for name, shape in shapes.items()
        )
        if self.events:
            declared += "Boolean on(start=true, fixed=true);"
            first = f"""shut[3] = if on then 0 else 1; unit*der(x[1]) = speed[3]*(1 - shut[3] - x[1]);
            when x[1] > {self.HIGH} then on = false; elsewhen x[1] < {self.LOW} then on = true; end when;"""
        else:
            first = """shut[3] = 0.5 + 0.5*tanh(4*sharp[3]*(x[1] - 0.5));
            unit*der(x[1]) = 0.5 + 0.3*sin(speed[3]*t) - x[1];"""
        return f"""constant Integer n = {self.states}; {declared}
            output Real x[n](each start=0.4, each fixed=true); Real shut[3], passed[n], t = time/unit;
        equation {first}
            for j in 1:2 loop shut[j] = 0.5 + 0.5*tanh(sharp[j]*sin(speed[j]*t + phase[j])); end for;
            for i in 1:n loop passed[i] = link[i]*10^(-linkDecades[i, :]*shut)*(x[i] - x[min(i + 1, n)]); end for;
            for i in 2:n loop
                unit*der(x[i]) = feed[i]*10^(-feedDecades[i, :]*shut)*(supply[i] + swing*sin(0.2*t) - x[i])
                    + (passed[i - 1] - passed[i])/mass[i] - loss[i]*(x[i] - 0.2)*(1 + x[i]^2);
            end for;"""

    def simulated(self, interface, folder):
        fmu = exported(self.name, self.text(), folder)
        given = {name: np.asarray(value).tolist() for name, value in vars(self.parameters).items()}
        return simulated(fmu, interface, self.SPAN * given["unit"], self.ROWS, self.steps_per_row, **given)

    def _conductances(self, t, x, on):
        p = self.parameters
        waves = p.sharp * [*np.sin(p.speed[:2] * t + p.phase), 4 * (x[0] - 0.5)]
        shut = 0.5 + 0.5 * np.tanh(waves)
        if self.events:
            shut[2] = not on
        return p.feed * 10 ** -(p.feedDecades @ shut), (p.link * 10 ** -(p.linkDecades @ shut))[:-1]

    def _slopes(self, t, x, on):
        p, (feed, link) = self.parameters, self._conductances(t, x, on)
        passed = link * (x[:-1] - x[1:])
        slopes = feed * (p.supply + p.swing * np.sin(0.2 * t) - x) - p.loss * (x - 0.2) * (1 + x * x)
        slopes[1:] += (passed - np.append(passed[1:], 0)) / p.mass[1:]
        slopes[0] = p.speed[2] * (on - x[0]) if self.events else 0.5 + 0.3 * np.sin(p.speed[2] * t) - x[0]
        return slopes

    def _jacobian(self, t, x, on):
        """It leaves out how the valves follow the first mass, which only slows Newton's method."""
        p, (feed, link) = self.parameters, self._conductances(t, x, on)
        linked = (np.diag(link, 1) + np.diag(link, -1)) / p.mass[:, None]
        matrix = linked - np.diag(linked.sum(axis=1) + feed + p.loss * (1 + 3 * x * x - 0.4 * x))
        matrix[0, 0] = -p.speed[2] if self.events else -1
        return matrix

    def _switching_times(self):
        """The thermostat's, in closed form."""
        lag = 1 / self.parameters.speed[2]
        first, half_period = lag * np.log(0.6 / (1 - self.HIGH)), lag * np.log(self.HIGH / self.LOW)
        return np.arange(first, self.SPAN, half_period) if self.events else np.empty(0)

    def _piece(self, start, end, state, method, **options):
        """Time begins anew in each piece, so that the first step after a switch can be tiny."""
        on = np.sum(self._switching_times() <= start) % 2 == 0
        options["jac"] = lambda t, x: self._jacobian(start + t, x, on)
        solved = solve_ivp(lambda t, x: self._slopes(start + t, x, on), (0, end - start), state, method, **options)
        assert solved.success, solved.message
        return solved.y[:, -1]

    def by_scipy(self, method, tolerance, **options):
        rows = np.linspace(0, self.SPAN, self.ROWS + 1)
        state, found = np.full(self.states, 0.4), []
        for start, end in pairwise(np.union1d(rows, self._switching_times())):
            state = self._piece(start, end, state, method, rtol=tolerance, atol=tolerance / 10, **options)
            found += [state] if end in rows else []
        return np.array(found)

    def reference(self):
        """The steps are kept short, so that they miss no valve."""
        return self.by_scipy(FreshRadau, 1e-8, max_step=0.2)


class FreshRadau(Radau):
    """SciPy's Radau with a new Jacobian in each step. With an old one, it too holds states still on some draws."""

    def step(self):
        self.J, self.current_jac, self.LU_real = self.jac(self.t, self.y, self.f), True, None
        return super().step()


def error_in_tolerances(ours, reference):
    """The largest error of any state in any row, as a share of that state's largest value, over the tolerance."""
    return float(np.max(np.abs(ours - reference) / np.abs(reference).max(axis=0))) / TOLERANCE
