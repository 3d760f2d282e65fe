"""A learner that needs no steady state: a joint Kalman filter over the superheat and the map.

    ẏ₂ = drift + sensitivity·α(u_C, y₂)          sensor_lag·ṙ = y₂ − r          measured: r

The controller's model supplies drift and sensitivity. Forgetting and the limits are applied, and the map is served
anew, once per `interval`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.slaves import served_map
from cosim.slaves.base import Context
from cosim.slaves.evaporator_model import share
from cosim.slaves.kernel import Input, Parameter
from cosim.slaves.served_map import ServedMap, publish, serve
from rgpm.basis import features
from rgpm.joint import correct, follow_weights, joint_at, joint_block, propagate
from rgpm.native import ARRAY, Record, describe, dot, inline, matrix, vector
from rgpm.recursion import constrain, forget, state_at

TRUE, READING = 0, 1
_UNKNOWN = 100.0
"""The superheat's variance, in (kJ/kg)², when the filter starts or resumes."""

LAYOUT = served_map.layout(
    inputs=[Input("drift", "kJ/(kg.s)", direct=False), Input("sensitivity", "kJ/(kg.s)", direct=False)],
    parameters=[
        Parameter("noise", "kJ/kg", 0.1, positive=True),
        Parameter("model_error", "1", 0.01, positive=True),
        Parameter("sensor_lag", "s", 0.0),
        Parameter("interval", "s", 1.0, positive=True),
    ],
    states=["tracking", "count", ("filter", np.int64), *[(name, ARRAY) for name in "FGQh"]],
)


@inline
def _restart(f: Record, y2: float) -> None:
    x, P, A = vector(f.x), matrix(f.P), matrix(f.A)
    for i in range(len(x)):
        x[i] = y2
        for j in range(len(x)):
            P[i, j] = _UNKNOWN if i == j else 0.0
        for j in range(A.shape[1]):
            A[i, j] = 0.0


@inline
def _predict(s: Record, f: Record, m: Record) -> None:
    x, point, phi = vector(f.x), vector(s.sample), vector(m.phi)
    point[0], point[1] = s.u_C, x[TRUE]
    features(m.basis, point, np.int64(-1), phi)
    F, G, Q = matrix(s.F), vector(s.G), matrix(s.Q)
    follows = share(s.dt, s.sensor_lag)
    F[TRUE, TRUE], F[READING, TRUE], F[READING, READING] = 1.0, follows, 1.0 - follows
    G[TRUE] = s.dt * s.sensitivity
    G[READING] = follows * G[TRUE]
    # `model_error` is the error of α, averaged over one second, that the model's other faults amount to.
    variance = s.model_error**2 / s.dt
    for i in range(len(x)):
        for j in range(len(x)):
            Q[i, j] = variance * G[i] * G[j]
    x[TRUE] += s.dt * (s.drift + s.sensitivity * (m.prior_mean + dot(phi, vector(m.weights))))
    x[READING] += follows * (x[TRUE] - x[READING])
    propagate(f, m, F, G, phi, Q)


@LAYOUT.kernel
def output(s: Record) -> None:
    serve(s)


@LAYOUT.kernel
def advance(s: Record) -> None:
    f, m = joint_at(s.filter), state_at(s.model)
    s.next_shift = 0.0
    usable = s.learn >= 0.5 and math.isfinite(s.u_C + s.y2 + s.drift + s.sensitivity)
    if usable:
        if not s.tracking:
            _restart(f, s.y2)
        correct(f, m, vector(s.h), s.y2 - vector(f.x)[READING], s.noise**2)
        _predict(s, f, m)
        s.count += 1.0
    s.tracking = usable
    if s.count > 0.0 and (not usable or (s.count + 0.5) * s.dt >= s.interval):
        if m.forgetting < 1.0:
            forget(m, m.forgetting)
        constrain(m)
        follow_weights(f, m)
        publish(s)
        s.count = 0.0


class JointLearner(ServedMap):
    layout, output_kernel, advance_kernel = LAYOUT, output, advance

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        self._filter = joint_block(self.model, np.zeros(2), np.eye(2))
        self._matrices = {"F": np.zeros((2, 2)), "G": np.zeros(2), "Q": np.zeros((2, 2)), "h": np.eye(2)[READING]}
        self.record["filter"] = self._filter.address
        for name, array in self._matrices.items():
            self.record[name] = describe(array)
