"""A learner that needs no steady state: a joint Kalman filter over the superheat and the map.

    ẏ₂ = drift + sensitivity·α(u_C, y₂)          sensor_lag·ṙ = y₂ − r          measured: r

The controller's model supplies drift and sensitivity. Forgetting and the limits are applied, and the map is served
anew, once per `interval`.
"""

import numpy as np

from cosim.refrigeration.control.paper import paper_map
from cosim.slaves.layout import Input, Parameter
from cosim.slaves.served_map import ServedMap
from rgpm.extensions.joint import joint_block

LAYOUT = paper_map.layout(
    "joint_learner",
    inputs=[
        Input("drift", "kJ/(kg.s)", direct=False, about="The controller's `drift`."),
        Input("sensitivity", "kJ/(kg.s)", direct=False, about="The controller's `sensitivity`."),
    ],
    parameters=[
        Parameter("noise", "kJ/kg", 0.1, positive=True, about="The standard deviation of the measured superheat."),
        Parameter("model_error", "1", 0.01, positive=True, about="That of α's error, over one second."),
        Parameter("sensor_lag", "s", 0.0, about="The sensor's lag."),
        Parameter(
            "interval", "s", 1.0, positive=True, about="How often it forgets, applies the limits and serves the map."
        ),
    ],
)


class JointLearner(ServedMap):
    layout, defaults, command = LAYOUT, paper_map.DEFAULTS, "alpha"

    def complete(self) -> None:
        super().complete()
        self.block["filter"] = joint_block(self.model, np.zeros(2), np.eye(2))
        self.followers = [self.block["filter"]["anchor"]]
