"""Any scenario as a Gymnasium environment. This needs the extra `gym`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cosim.errors import InputError, RunError
from cosim.master.stepping.simulation import Simulation
from cosim.scenario.loading import ScenarioLike
from cosim.scenario.model import without_bench
from rgpm.support.native import Floats

try:
    import gymnasium
except ImportError as error:
    raise ImportError("cosim.gym needs Gymnasium. Install rgpm-cosim with the extra `gym`.") from error

_LARGEST = float(np.finfo(np.float32).max)


def _numbers(given: Any, what: str) -> list[float]:
    try:
        return np.asarray(given, float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"{what} is {given!r:.60}. Give bare numbers, each in its signal's own unit.") from None


class Env(gymnasium.Env[Floats, Floats]):
    """An episode is one run of the scenario, with its faults. If it has `draws`, each episode takes another.

    The agent observes what a controller would receive. A signal that is lost, as through a drop-out, keeps its last
    value, for the reward too, and `info["lost"]` names it. One that is lost from the start has the value that it starts
    with in a healthy run. If a slave fails, the episode is terminated, and `info["error"]` says why. At the scenario's
    end it is truncated.

    Args:
        scenario: A path, a shipped scenario's name, or a mapping.
        actions: The inputs or tunable parameters that the agent sets, each with its lowest and highest value in its
            own unit.
        observations: The signals that it sees.
        reward: Is given the observations, the actions and the `extra` signals by name, and returns the reward.
        every: The time from one action to the next, such as "1 s", or a count of cycles.
        overrides: Dotted keys and their values, as for `run`.
        variant: One of the scenario's `variants`.
        extra: Signals that only the reward may see, such as the plant's true superheat. It gets their true values,
            also of one that is observed as well. Of an action it always gets the value that the agent has chosen.

    Example:
        >>> env = cosim.gym.Env("quickstart", {"u_C": (30, 70)}, ["plant.dh_SH"], lambda values: 0.0, "1 s")
        >>> observation, info = env.reset(seed=1)
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        actions: Mapping[str, tuple[float, float]],
        observations: Sequence[str],
        reward: Callable[[dict[str, float]], float],
        every: str | int = 1,
        *,
        overrides: Mapping[str, Any] | None = None,
        variant: str | None = None,
        extra: Sequence[str] = (),
    ) -> None:
        ranges = {name: _numbers(ends, f"the range of the action '{name}'") for name, ends in actions.items()}
        for name in (name for name, ends in ranges.items() if len(ends) != 2 or not ends[0] < ends[1]):
            raise InputError(f"the action '{name}' needs its lowest value first, and a higher one after it.")
        observations, extra = ([names] if isinstance(names, str) else names for names in (observations, extra))
        self._observed, self._true, self._reward = list(observations), list(extra), reward
        self._names, self._is_seeded = [*observations, *extra], "seed" in (overrides or {})
        self._rewarded = [*self._names, *actions]
        low, high = np.array(list(ranges.values())).reshape(-1, 2).T
        self.action_space = gymnasium.spaces.Box(low, high, dtype=np.float64)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (len(observations),), np.float64)
        self._limits = list(zip(actions, low.tolist(), high.tolist(), strict=True))
        changes = dict(overrides or {}) | {"record.signals": [*dict.fromkeys(self._rewarded)], "record.units": None}
        self.simulation = Simulation(scenario, changes, variant=variant, sensors=self._observed)
        self._cycles = self.simulation.cycles(every)
        if not self._cycles:
            raise InputError(f"with every={every!r} an action takes no time. Give at least one cycle.")
        self._begin()
        for name, least, most in self._limits:
            self.simulation.set(name, min(max(0.0, least), most))  # what cannot be set is refused now

    def _signals(self, simulation: Simulation) -> tuple[str, ...]:
        return *map(simulation.received, self._observed), *self._true

    def _begin(self) -> None:
        """Find the values that stand in for signals which are lost from the start."""
        self._sampled = self._signals(self.simulation)
        self._last: list[float] = self.simulation.get(self._sampled)
        if not all(map(math.isfinite, self._last)) and self.simulation.document.data.get("faults"):
            with Simulation(without_bench(self.simulation.document)) as healthy:
                self._last = healthy.get(self._signals(healthy))
        self._last = [x if math.isfinite(x) else 0.0 for x in self._last]

    def _observe(self) -> tuple[Floats, dict[str, Any]]:
        """Update the last values, and return the observation and the info."""
        simulation, lost = self.simulation, []
        try:
            now = simulation.get(self._sampled)
        except RunError:  # a slave that has failed cannot be asked for its parameters
            now = self._last
        if not math.isfinite(sum(now)):
            lost = [*dict.fromkeys(name for name, x in zip(self._names, now, strict=True) if not math.isfinite(x))]
            now = [x if math.isfinite(x) else last for x, last in zip(now, self._last, strict=True)]
        self._last = now
        return np.fromiter(now, float, len(self._observed)), {"time": simulation.time, "lost": lost}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Begin an episode, with other noise and another draw.

        Args:
            seed: Makes this episode and all later ones repeatable.
            options: `{"draw": 4}` chooses the draw.
        """
        super().reset(seed=seed)
        noise, draw = self.np_random.integers(1, 2**31, 2).tolist()
        draw = (options or {}).get("draw", draw if self.simulation.document.data.get("draws") else None)
        self.simulation.reset(seed=None if self._is_seeded else noise, draw=draw)
        self._begin()
        observation, info = self._observe()
        return observation, info | {"draw": draw}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Hold an action for the time `every`.

        Args:
            action: A value for each of `actions`. One beyond its range counts as that range's end, and NaN is
                refused.
        """
        simulation, failure = self.simulation, None
        if simulation.finished:
            raise RunError("the episode is over. Call reset().")
        values = _numbers(action, "the action")
        if len(values) != len(self._limits):
            raise InputError(f"the action has {len(values)} values. Give one for each of {len(self._limits)} actions.")
        taken = []
        for (name, low, high), value in zip(self._limits, values):  # noqa: B905, as `strict` takes a tenth of a step
            simulation.set(name, value := low if value < low else high if value > high else value)
            taken.append(value)
        try:
            simulation.step(self._cycles)
        except RunError as error:
            failure = str(error)
        observation, info = self._observe()
        reward = float(self._reward(dict(zip(self._rewarded, self._last + taken))))  # noqa: B905
        if failure:
            return observation, reward, True, False, info | {"error": failure}
        return observation, reward, False, simulation.finished, info

    def close(self) -> None:
        """Free the FMUs."""
        self.simulation.close()
