"""Draws control loops, and works out their stability and margins from their z-transforms."""

from dataclasses import dataclass

import numpy as np

import cosim

STEP = 0.1
SHAPES = ("lags", "unstable plant", "resonance", "two integrators")
REACH = 1e4
"""Gain margins beyond this factor are not compared."""


@dataclass
class Loop:
    """`factors` are the numerators and denominators of L, without its dead time. Times are in steps."""

    shape: str
    slaves: dict
    connect: dict
    factors: list
    dead_time: int
    last: str = "late.y"

    def chain(self, name, kind, parameters, ports=("u", "y")):
        self.slaves[name] = {"type": kind, "parameters": parameters}
        self.connect[f"{name}.{ports[0]}"], self.last = self.last, f"{name}.{ports[1]}"

    def lag(self, name, steps):
        self.chain(name, "sensor", {"lag": steps * STEP})
        return [-np.expm1(-1 / steps)], [1, -np.exp(-1 / steps)]

    def inner_loop(self, lags, gain):
        """Lags whose output comes back a step later, times `gain`."""
        self.chain("sum", "sum", {"weights": [1, gain]}, ("u1", "y"))
        top, bottom = np.poly1d([1.0]), np.poly1d([1.0])
        for i, steps in enumerate(lags):
            above, below = self.lag(f"inner{i}", steps)
            top, bottom = top * np.poly1d(above), bottom * np.poly1d(below)
        self.slaves["back"] = {"type": "delay"}
        self.connect |= {"back.u": self.last, "sum.u2": "back.y"}
        z = np.poly1d([1, 0])
        self.factors.append(((top * z).coeffs, (bottom * z - gain * top).coeffs))

    def pi(self, name, gain, integral_time, limit=1e9, setpoint=0.0):
        parameters = {
            "k_p": gain,
            "T_i": integral_time * STEP,
            "y_d": setpoint,
            "start": 0,
            "low": -limit,
            "high": limit,
        }
        self.chain(name, "pi", parameters, ("y", "u"))
        self.factors.append(([-gain, gain - gain / integral_time], [1, -1]))

    def parts(self, angles):
        z = np.exp(1j * angles)
        top, bottom = (np.prod([np.polyval(pair[side], z) for pair in self.factors], axis=0) for side in (0, 1))
        return -top * np.exp(-1j * angles * self.dead_time), bottom

    def truth(self):
        """Return the margins, or None if the argument principle finds a root outside the unit circle."""
        angles = np.union1d(np.geomspace(1e-8, np.pi, 40_000), np.linspace(1e-8, np.pi, 20 * self.dead_time))
        top, bottom = self.parts(angles)
        phase = np.unwrap(np.angle(top + bottom))
        if round((phase[-1] - phase[0]) / np.pi) != sum(len(below) - 1 for _, below in self.factors):
            return None
        opened = top / bottom
        opened[-1] = opened[-1].real
        real = 1 / -_where_zero(opened.imag, opened.real)
        passing = _where_zero(np.abs(opened) - 1, opened)
        closest = np.abs(1 + opened).argmin()
        around = np.divide(*self.parts(np.linspace(*angles[max(closest - 1, 0) : closest + 2][[0, -1]], 999)))
        return {
            "gain_margin_up": min(real[real > 1], default=None),
            "gain_margin_down": max(real[(real > 0) & (real < 1)], default=None),
            "phase_margin": min(np.degrees(np.angle(-passing)), key=abs, default=None),
            "peak_sensitivity": max(1 / np.abs(1 + around).min(), 1),
        }

    def scenario(self):
        return {
            "step": STEP,
            "duration": 3 * STEP,
            "slaves": self.slaves,
            "connect": self.connect | {"late.u": self.last},
        }


def _where_zero(values, others):
    i = np.flatnonzero(values[:-1] * values[1:] <= 0)
    return others[i] + (others[i + 1] - others[i]) * values[i] / (values[i] - values[i + 1])


def draw(seed):
    """The lags lie between 2 and 20,000 steps. The gain is chosen so that about a third of the loops are unstable."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    slow, shape = between(2, 20_000), SHAPES[seed % len(SHAPES)]
    dead_time = int(between(1, 1 + slow * (2 if shape == "lags" else 0.1)))
    loop = Loop(
        shape, {"late": {"type": "delay", "parameters": {"time": round(dead_time * STEP, 1)}}}, {}, [], dead_time
    )
    if shape == "unstable plant":
        loop.inner_loop([slow], 2)
    elif shape == "resonance":
        loop.inner_loop([slow, slow], -between(1, 1 + slow / 2))
    else:
        loop.factors.append(loop.lag("plant", slow))
    if shape == "two integrators":
        loop.pi("inner", -1, slow * between(0.05, 1))
    loop.factors.append(loop.lag("probe", quick := between(2, 2 + slow / 5)))
    loop.slaves["probe"]["parameters"]["noise"] = float(random.choice([0, 1e-4]))
    integral_time = slow * between(0.1, 2)
    gain = between(0.3, 2 + slow / (quick + dead_time)) * (1 if shape == "lags" else 3) * random.choice([1] * 9 + [-1])
    loop.pi("pi", float(gain), integral_time, limit=float(random.choice([1e9, 3 * abs(gain) + 1])), setpoint=0.01)
    return loop


def verdict(loop):
    """Return "stable" or "unstable" where `response` is right, "refused" where it holds back, or else what is wrong."""
    truth = loop.truth()
    try:
        found = cosim.response(loop.scenario(), input="late.u")
    except cosim.RunError:
        return "refused"
    margins = found.margins
    if not found.stable and set(margins.values()) != {None}:
        return f"margins of a loop that is not shown to be stable: {margins}"
    if found.stable is None:
        return "refused"
    if found.stable != (truth is not None):
        return f"stable is {found.stable}, with the margins {truth}"
    if truth is None:
        return "unstable"
    due = {name: x for name, x in truth.items() if x is None or "gain" not in name or 1 / REACH < x < REACH}
    for name, value in due.items():
        allowed = 0.3 if name == "phase_margin" else 0.01 * (value or 0)
        if margins[name] is not None and (value is None or abs(margins[name] - value) > allowed):
            return f"{name} is {margins[name]:.4g}, not {value}"
    return "refused" if any(margins[name] is None and value is not None for name, value in due.items()) else "stable"
