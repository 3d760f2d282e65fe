"""A learner that needs no steady state: a joint Kalman filter over the superheat and the map.

    ẏ₂ = drift + sensitivity·α(u_C, y₂)          sensor_lag·ṙ = y₂ − r          measured: r

The controller's model supplies drift and sensitivity. Forgetting and the limits are applied, and the map is served
anew, once per `interval`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.control import served_map
from cosim.control.served_map import ServedMap
from cosim.slaves.base import Context
from cosim.slaves.kernel import Input, Parameter
from rgpm.extensions.joint import joint_block

LAYOUT = served_map.layout(
    "joint_learner",
    inputs=[Input("drift", "kJ/(kg.s)", direct=False), Input("sensitivity", "kJ/(kg.s)", direct=False)],
    parameters=[
        Parameter("noise", "kJ/kg", 0.1, positive=True),
        Parameter("model_error", "1", 0.01, positive=True),
        Parameter("sensor_lag", "s", 0.0),
        Parameter("interval", "s", 1.0, positive=True),
    ],
)


class JointLearner(ServedMap):
    layout = LAYOUT

    def __init__(self, parameters: Mapping[str, Any], context: Context) -> None:
        super().__init__(parameters, context)
        self.block["filter"] = joint_block(self.model, np.zeros(2), np.eye(2))
