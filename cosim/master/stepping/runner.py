"""One run from start to end. Whatever stops it, the rows, the map and the summary so far are kept."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from cosim.errors import InputError, SlaveError, is_crash
from cosim.master.blackbox import NOBODY, Blackbox, Field
from cosim.master.options import Options
from cosim.master.planning.plan import Plan
from cosim.master.stepping.breaks import Breaks
from cosim.master.stepping.master import BLOCK, Master
from cosim.master.stepping.pacing import Pacer
from cosim.master.stepping.recorder import Recorder
from cosim.master.stepping.resuming import with_columns_of
from cosim.master.stepping.sampler import Sampler, plan_for
from cosim.results.formats import LEARNED
from cosim.results.result import PackedMaps, Result, Stop
from cosim.scenario.document import Document
from cosim.scenario.loading import going_on_from

_SLICE_SECONDS = 0.1
"""The engine returns about this often, so that progress shows and Ctrl-C acts however slow the FMU is."""
_PACED_BLOCK = 64
"""Writing this many rows fits between two cycles."""
_KEEP_SECONDS = 600
"""A run by the clock writes what it has learned this often, since it may be killed or lose power."""


def execute(
    document: Document, options: Options, blackbox: Blackbox, announce: Callable[[dict[str, Any]], None] | None = None
) -> Result:
    """Run a scenario. Bad input raises InputError before any file is touched; a failed run is a Result that says so.

    `announce` receives what a supervisor needs to know: first the slaves, then the recorder's state.
    """
    receiver: type[Sampler | Recorder]
    plan, receiver = (plan_for(document, options.sampling), Sampler) if options.sampling else (Plan(document), Recorder)
    if options.resume and plan.paced:  # hardware has no state, so it goes on as after a power cut
        if not plan.bypassed or any(slave.learned_parameters() for slave in plan.reporting):
            plan = Plan(going_on_from(document, options.resume / LEARNED))
        options = replace(options, resume=None)
    breaks = Breaks(plan, options)
    if breaks.saved and options.resume:
        plan = with_columns_of(options.resume, breaks.saved.facts, plan)
    master = Master(plan, options.engine, blackbox)
    announce = announce or (lambda facts: None)
    announce({"slaves": plan.wiring.order, "steps": plan.steps, "step": plan.clock.step, "start": plan.clock.at(0)})
    with ExitStack() as stack:
        stack.callback(master.close)
        stack.enter_context(recorder := receiver(plan, options, master.engine_name))
        master.last = recorder.last
        stop = None
        try:
            master.open()
            if breaks.saved:
                breaks.resume(master)
        except SlaveError as error:
            if breaks.saved:
                raise InputError(f"{options.resume}: the run cannot go on. {master.describe(error)}") from None
            stop = Stop("error", master.describe(error), master.time, master.culprit)
        except OSError as error:
            if not is_crash(error):
                raise
            stop = _crash(master, error)
        announce(recorder.start(blackbox, breaks.saved))
        pacer = master.pacer() if options.realtime or plan.paced else None
        try:
            if stop is None:
                if not breaks.saved:
                    master.initialise()
                if rescues := [rescue for member in plan.members if (rescue := member.slave.last_resort())]:
                    announce({"last_resorts": rescues})  # not before: until now the machine was not ours
                stop = _step(master, recorder, pacer, breaks)
        except SlaveError as error:
            stop = Stop("error", master.describe(error), master.time, master.culprit)
        except OSError as error:
            stop = _crash(master, error) if is_crash(error) else Stop.unwritable(error, master.time)
        blackbox.status[Field.SLAVE] = NOBODY
        # Hardware is made safe first, since drawing the figures takes seconds.
        if (troubles := master.close(lambda slave: slave.paced > 0)) and (
            stop is None or stop.reason == "end_requested"
        ):
            stop = Stop("error", troubles[0], master.time)
        if master.threads > 1:
            recorder.summary["threads"] = master.threads
        if pacer:
            recorder.summary["realtime"] = pacer.summary()
        result = recorder.finish(stop)
        # Announced before the slaves close: an FMU that crashes while it is freed has still done its work.
        announce({"result": replace(result, maps=PackedMaps(result.maps))})
        return result


def _crash(master: Master, error: OSError) -> Stop:
    return Stop("crash", master.crashed(error), master.time, master.culprit)


def _step(master: Master, recorder: Recorder | Sampler, pacer: Pacer | None, breaks: Breaks) -> Stop | None:
    status, size, kept_at = master.blackbox.status, 16, -math.inf
    while master.k <= master.last:
        if pacer and master.time >= kept_at + _KEEP_SECONDS:
            recorder.keep_learned()
            kept_at = master.time
        most = breaks.before_block(master, recorder.save)
        started = time.perf_counter()
        block = master.next_block(min(_PACED_BLOCK if pacer else BLOCK, most))
        try:
            while master.remaining(block) > 0:
                if status[Field.STOP]:
                    return Stop.by_signal(status[Field.STOP], master.time)
                k = master.k
                if pacer:
                    pacer.wait_for(k)
                before = time.perf_counter()
                master.run(block, 1 if pacer else size)
                if pacer:
                    pacer.finished(k)
                size = max(1, min(BLOCK, int(_SLICE_SECONDS * (master.k - k) / (time.perf_counter() - before + 1e-9))))
        finally:
            recorder.summary["stepping_s"] += time.perf_counter() - started
            rows = block.rows[: max(status[Field.CAPTURED] - block.first, 0)]
            recorder.take(block.phase, block.first, rows, master.last)
        if objection := master.plan.columns.objection(rows):
            return Stop("bad_input", objection, master.time)
    ended = master.plan.clock.at(master.last)
    if master.ended_by is None:
        paused = Stop("until", f"Stopped at t = {ended:g} s. Go on with --resume.", ended)
        return paused if master.last < master.plan.steps else None
    return Stop(
        "end_requested", f"'{master.ended_by}' asked to end the simulation at t = {ended:g} s.", ended, master.ended_by
    )
