"""The paper's controller, gate and learner as plain Python slaves. `cosim run experiment.yaml` runs them."""

import math

import numpy as np

import cosim
import rgpm

FLUID = cosim.Fluid("R134a")
V, A, ALPHA_NORM, W = 2e-3, 0.4, 500.0, 0.6  # the evaporator: m³, m², W/(m²·K), and the outlet's weight in h
ZETA_E, RHO_COND, V_DISP, ETA_V = 1.2e-6, 1168.0, 3e-5, 0.85  # the valve: m², kg/m³; the compressor: m³, 1


def model(T, y2, p_cond, h_in, T_U):
    """Return a2, b3 and b4 of dy2/dt = a2·alpha + b3·u_E + b4·u_C, with y2 in kJ/kg and all else in SI units."""
    sat, slope = FLUID.saturation(T), FLUID.slopes(T)
    h_out = sat.h_v + 1e3 * y2
    h = W * h_out + (1 - W) * h_in
    x = (h - sat.h_l) / (sat.h_v - sat.h_l)
    rho = 1 / (x / sat.rho_v + (1 - x) / sat.rho_l)

    # T(h, rho) solves F = x/rho_v + (1 - x)/rho_l - 1/rho = 0, so dT/dh = -F_h/F_T and dT/drho = -F_rho/F_T.
    F_h = (1 / sat.rho_v - 1 / sat.rho_l) / (sat.h_v - sat.h_l)
    F_T = -x * (F_h * slope.h_v + slope.rho_v / sat.rho_v**2) - (1 - x) * (F_h * slope.h_l + slope.rho_l / sat.rho_l**2)
    c_h, c_rho = 1 / W + slope.h_v * F_h / F_T, slope.h_v / (rho**2 * F_T)

    a2 = c_h * ALPHA_NORM * A * (T_U - T) / (V * rho)
    b3 = ZETA_E * math.sqrt(RHO_COND * (p_cond - sat.p)) * (c_h * (h_in - h) / (V * rho) + c_rho / V)
    b4 = -V_DISP * sat.rho_v * ETA_V * (c_h * (h_out - h) / (V * rho) + c_rho / V)
    return a2 / 1e3, b3 / 1e3, b4 / 1e3


class Controller:
    """u_E = (k_R(e)·e - a2·alpha_hat - b4·u_C)/b3, where alpha_hat is the map plus the integral of -k_I·e."""

    inputs = {"y2": "kJ/kg", "y2_d": "kJ/kg", "u_C": "Hz", "T_evap": "K", "p_cond": "Pa", "h_in": "J/kg", "T_U": "K"}
    inputs |= {"alpha_map": "1", "map_shift": "1", "apply": "1", "integrate": "1"}
    outputs = {"u_E": "1", "alpha_hat": "1", "integrator": "1", "e": "kJ/kg"}

    def __init__(self, alpha=1.008, k_I=25 / 700):
        self.alpha, self.k_I = alpha, k_I  # without `apply`, the constant alpha takes the map's place

    def k_R(self, e):
        return 5 * (1 + math.tanh(abs(e) / 10))

    def initialise(self, step, seed):
        self.dt, self.integral, self.last_base, self.last_map = step, 0.0, None, None

    def step(self, time, x):
        base = x["alpha_map"] if x["apply"] else self.alpha
        if self.last_base is not None:  # neither learning nor switching `apply` may move alpha_hat
            self.integral += self.last_base - (self.last_map + x["map_shift"] if x["apply"] else self.alpha)
        self.last_base, self.last_map = base, x["alpha_map"]
        integrator, e = self.integral if x["integrate"] else 0.0, x["y2_d"] - x["y2"]

        a2, b3, b4 = model(x["T_evap"], x["y2"], x["p_cond"], x["h_in"], x["T_U"])
        wanted = (self.k_R(e) * e - a2 * (base + integrator) - b4 * x["u_C"]) / b3
        u_E = min(max(wanted, 0.0), 1.0)

        winds_up = e * (wanted - u_E) < 0
        self.integral = integrator - (self.k_I * e * self.dt if x["integrate"] and not winds_up else 0.0)
        return {"u_E": u_E, "alpha_hat": base + integrator, "integrator": integrator, "e": e}


class Gate:
    """Opens once |e| has been below 1 kJ/kg for 10 s. Beyond the paper, the speed has to stay within 1 Hz too."""

    inputs, outputs = {"e": "kJ/kg", "u_C": "Hz"}, {"open": "1"}
    since, speed = math.inf, math.nan

    def step(self, time, x):
        if abs(x["e"]) >= 1:
            self.since = math.inf
        elif self.since == math.inf or abs(x["u_C"] - self.speed) > 1:
            self.since, self.speed = time, x["u_C"]
        return {"open": time - self.since > 10 - 1e-9}


class Learner:
    """Trains on (u_C, measured y2) → alpha_hat while the gate is open, and serves the map at (u_C, y2_d)."""

    inputs = {"u_C": "Hz", "y2": "kJ/kg", "y2_d": "kJ/kg", "target": "1", "gate": "1", "learn": "1"}
    outputs = {"alpha": "1", "shift": "1", "samples": "1"}
    trained_at = ("u_C", "y2")
    served_at = feedthrough = ("u_C", "y2_d")  # `step` needs only these, so it runs before the controller

    def __init__(self, ranges=((25, 75), (4, 16)), points=(5, 5), monotonic=(1, -1), **settings):
        labels = {"names": self.trained_at, "units": [self.inputs[name] for name in self.trained_at], "output": "alpha"}
        self.map = rgpm.RGPm(ranges, points, monotonic=monotonic, **labels, **settings)  # its defaults are the paper's
        self.edges, self.point, self.alpha, self.shift = np.transpose(ranges), None, math.nan, 0.0

    def value(self):
        return self.map.predict(np.clip(self.point, *self.edges))[0]  # outside its ranges it holds the edge's value

    def step(self, time, x):
        if (point := [x[name] for name in self.served_at]) != self.point:
            self.point = point
            self.alpha = self.value()
        return {"alpha": self.alpha, "shift": self.shift, "samples": self.map.samples}

    def advance(self, time, x):
        before = self.alpha
        if x["learn"] and x["gate"]:
            self.map.update([x[name] for name in self.trained_at], x["target"])
            self.alpha = self.value()
        self.shift = self.alpha - before
