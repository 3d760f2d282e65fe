"""Runs a scenario to a time, and gives its FMU there as Model Exchange, however the scenario runs it."""

from contextlib import ExitStack

import numpy as np

from cosim import units
from cosim.errors import InputError, RunError, SlaveError
from cosim.fmi.variables import NOT_NUMBERS
from cosim.master.planning.plan import Plan
from cosim.master.stepping.master import Master
from cosim.scenario.loading import load
from cosim.slaves.fmu import FmuSlave
from cosim.slaves.model_exchange import ModelExchange
from cosim.studies.linearize.equations import Scalars, pointer, state_names


def cycle_at(plan: Plan, time: str | float) -> int:
    exact = units.seconds(time) / plan.clock.step - plan.clock.origin
    if not 0 <= round(exact) <= plan.length:
        span = f"{plan.clock.at(0):g} to {plan.clock.at(plan.length):g} s"
        raise InputError(f"the time {time} lies outside the run, from {span}. Choose one within it.")
    if abs(exact - round(exact)) > 1e-6:
        raise InputError(f"the time {time} lies between two steps. The nearest is {plan.clock.at(round(exact)):g} s.")
    return round(exact)


def _run(plan: Plan, name: str, last: int, stack: ExitStack) -> FmuSlave:
    """Run up to the row of the cycle `last`, from which nothing advances. Return the FMU."""
    slave, master = plan.wiring.slaves[name], Master(plan)
    slave.span, master.last = (slave.span[0], None), last
    stack.callback(master.close)
    try:
        master.open()
        if plan.wiring.slaves[name] is not slave or not isinstance(slave, FmuSlave):
            raise InputError(f"'{name}' needs a process of its own here. Put it into a scenario without other FMUs.")
        master.initialise()
        while master.k <= last and not master.ended_by:
            block = master.next_block(last + 1 - master.k)
            master.run(block, len(block.rows))
    except SlaveError as error:
        raise RunError(master.describe(error)) from None
    if master.ended_by:
        raise RunError(f"'{master.ended_by}' ended the simulation at t = {master.time:g} s. Choose an earlier time.")
    return slave


def exchange_at(plan: Plan, name: str, cycle: int, stack: ExitStack) -> ModelExchange:
    """The FMU's `write` then sets the inputs of that cycle.

    Where the run takes Co-Simulation, a second instance takes over. Our own FMUs hand their whole state to it. Another
    tool's gets its discrete state from a second run, and its continuous states from the first.
    """
    if cycle % (every := plan.wiring.every[name]):
        raise InputError(f"'{name}' is stepped every {plan.clock.time(every):g} s. Choose a time at which it is.")
    ran = _run(plan, name, cycle, stack)
    if isinstance(ran, ModelExchange):
        return ran
    time, is_ours = plan.clock.at(cycle), ran.archive.is_ours
    numbers = [v for v in ran.variables.all if v.source.type not in NOT_NUMBERS and v.source.causality != "input"]
    discrete = [x for v in numbers if v.source.variability == "discrete" for x in v.elements]
    with ran.calling(time):
        whole = ran.instance.serialised() if is_ours else b""
        states, modes = Scalars(ran, state_names(ran)).read(), Scalars(ran, discrete).read()
    stack.close()
    again = Plan(load(plan.document, {f"slaves.{name}.interface": "me"}), interactive=True)
    twin = _run(again, name, 0 if is_ours else cycle, stack)
    assert isinstance(twin, ModelExchange)
    with twin.calling(time):
        if is_ours:
            twin.instance.deserialise(whole)
        elif (apart := ~np.isclose(Scalars(twin, discrete).read(), modes, 1e-3)).any():
            raise RunError(
                f"at t = {time:g} s, {name}.{discrete[apart.argmax()]} is not the same under Model Exchange as in this "
                f"run. Set slaves.{name}.interface=me, or choose a time farther from an event."
            )
        elif len(states):
            twin.instance.fmu.setContinuousStates(*pointer(states))
    twin.values[:] = ran.values
    twin.pending.clear()
    twin.take_pending({variable.name: values for variable, values in ran.pending.items()})
    return twin
