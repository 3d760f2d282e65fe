"""A learner that needs no steady state: a joint Kalman filter over the superheat and the map.

    ẏ₂ = drift + sensitivity·α(u_C, y₂)          sensor_lag·ṙ = y₂ − r          measured: r

The controller's model supplies drift and sensitivity. Forgetting and the limits are applied, and the map is served
anew, once per `interval`.
"""

import numpy as np

from cosim.refrigeration.control.paper.learner import Learner
from cosim.refrigeration.native import LIBRARY
from cosim.slaves.layout import Input, Layout, Parameter
from cosim.slaves.served_map import ServedMap
from rgpm.extensions.joint import joint_block

LAYOUT = Layout(
    "joint_learner",
    inputs=[
        *(port for port in Learner.layout.inputs if port.name in ("u_C", "y2_d", "y2", "learn")),
        Input("drift", "kJ/(kg.s)", direct=False, about="The controller's `drift`."),
        Input("sensitivity", "kJ/(kg.s)", direct=False, about="The controller's `sensitivity`."),
    ],
    outputs=Learner.layout.outputs,
    parameters=[
        Parameter("noise", "kJ/kg", 0.1, positive=True, about="The standard deviation of the measured superheat."),
        Parameter("model_error", "1", 0.01, positive=True, about="That of α's error, over one second."),
        Parameter("sensor_lag", "s", 0.0, about="The sensor's lag."),
        Parameter(
            "interval", "s", 1.0, positive=True, about="How often it forgets, applies the limits and serves the map."
        ),
    ],
    library=LIBRARY,
)


class JointLearner(ServedMap):
    layout, defaults, command = LAYOUT, Learner.defaults, Learner.command

    def complete(self) -> None:
        super().complete()
        self.block["filter"] = joint_block(self.model, np.zeros(2), np.eye(2))
        self.followers = [self.block["filter"]["anchor"]]
