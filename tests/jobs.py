"""Scenarios of any size, each of which grows in one way. Slaves are listed against the flow, the harder way."""

from itertools import pairwise

GAIN = {"type": "gain", "parameters": {"k": 0.999}}
PYTHON = {"type": "tests.jobs:Halver"}
FMU = {"fmu": "Evaporator"}


class Halver:
    inputs, outputs, start = {"u": None}, {"y": None}, {"y": 0.0}

    def step(self, time, inputs):
        return {"y": inputs["u"] / 2}


def scenario(slaves, connect, **more):
    base = {"step": 0.01, "duration": 1, "inputs": {"x": {"sine": {"mean": "293 K", "amplitude": 1, "period": 1}}}}
    return base | {"slaves": dict(reversed(slaves.items())), "connect": connect} | more


def _ports(slave):
    return ("T_U_set", "T_U") if "fmu" in slave else ("u", "y")


def chain(n, slave=GAIN):
    names, (u, y) = [f"s{i}" for i in range(n)], _ports(slave)
    connect = {f"s0.{u}": "x"} | {f"{after}.{u}": f"{before}.{y}" for before, after in pairwise(names)}
    return scenario(dict.fromkeys(names, slave), connect)


def fan(n, slave=GAIN):
    names, (u, y) = [f"s{i}" for i in range(n)], _ports(slave)
    return scenario(dict.fromkeys(names, slave), {f"{name}.{u}": f"s0.{y}" for name in names} | {f"s0.{u}": "x"})


def loops(n, slave=GAIN):
    """A row of loops, each of a sum and one other slave."""
    slaves, connect, source, (u, y) = {}, {}, "x", _ports(slave)
    for i in range(max(n // 2, 1)):
        slaves |= {f"sum{i}": {"type": "sum", "parameters": {"weights": [0.6, 0.4]}}, f"s{i}": slave}
        connect |= {f"sum{i}.u1": source, f"sum{i}.u2": f"s{i}.{y}", f"s{i}.{u}": f"sum{i}.y"}
        source = f"sum{i}.y"
    return scenario(slaves, connect, duration=0.05)


def judged(**more):
    metrics = {"top": {"kind": "max", "signal": "s1.y"}}
    return chain(2) | {"metrics": metrics, "require": {"low": {"metric": "top", "at_most": 1e4}}} | more


def phases(n):
    listed = [{"duration": 0.1, "inputs": {"x": 290 + i % 7}, "parameters": {"s0.k": 1 + i % 2}} for i in range(n)]
    return judged(duration=None, phases=listed)


def faults(n):
    """They take turns on a signal, an input and a parameter."""
    kinds = [("s0.y", "stuck"), ("s0.y", "offset"), ("s1.u", "dropout"), ("s1.k", "set")]
    listed = {}
    for i in range(n):
        at, kind = kinds[i % 4]
        listed[f"f{i}"] = {"at": at, "kind": kind, "from": i / 10_000, "for": 0.0001}
        listed[f"f{i}"] |= {} if kind == "dropout" else {"value": 2}
    return judged(
        step=0.0001, duration=0.4, faults=listed, require={"low": {"metric": "top", "at_most": 1e4, "unseen": 1}}
    )


def requirements(n):
    return judged(require={f"r{i}": {"kind": "max", "signal": "s1.y", "at_most": 1000 + i} for i in range(n)})


def signals(n):
    inputs = {f"x{i}": {"ramp": {"from": 0, "to": i}} for i in range(n)}
    return chain(1) | {"inputs": inputs | {"x": 1}, "record": {"signals": [*inputs]}}


def variants(n):
    offset = {"at": "s0.y", "kind": "offset", "from": 0.5}
    return judged(variants={f"v{i}": {"faults": {f"f{i}": offset | {"value": 1 + i}}} for i in range(max(n, 2))})
