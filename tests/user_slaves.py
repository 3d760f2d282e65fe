"""Python slaves as a user would write them."""

import math
import os
import signal
import time


class Gain:
    inputs, outputs = {"u": None}, {"y": None}

    def __init__(self, gain=1.0, offset=0.0):
        self.gain, self.offset = gain, offset

    def step(self, time, inputs):
        return {"y": self.gain * inputs["u"] + self.offset}


class Accumulator:
    inputs, outputs, feedthrough = {"u": "1/s"}, {"y": "1"}, False

    def initialise(self, step, seed):
        self.dt, self.total = step, 0.0

    def step(self, time, inputs):
        return {"y": self.total}

    def advance(self, time, inputs):
        self.total += self.dt * inputs["u"]


class Trouble:
    """Does `what` at the time `at`."""

    outputs = {"y": "1"}

    def __init__(self, what, at):
        self.what, self.at = what, at

    def step(self, now, inputs):
        if math.isclose(now, self.at):
            if self.what == "raise":
                raise KeyError("no such channel")
            if self.what == "nan":
                return {"y": math.nan}
            if self.what == "wait":
                time.sleep(0.3)
            if self.what.startswith("SIG"):
                os.kill(os.getppid(), getattr(signal, self.what))
        if now >= self.at and self.what.startswith("SIG"):
            time.sleep(0.002)
        return {"y": 0}
