"""Decides what to measure: first whether the loop is stable, then the frequencies at which its margins lie.

Each measurement starts from the same state, adds a step or a sine to one port, and subtracts the run that is left
alone. So drift and seeded noise cancel. A linear loop's steps give its whole response. Any other needs sines.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from cosim import units
from cosim.api.arguments import Progress
from cosim.errors import InputError, RunError
from cosim.master.planning.faults import PROBE
from cosim.results.margins import USELESS, Curve, Margins
from cosim.results.response import NOT_LINEAR, Point, Response
from cosim.scenario.document import plain
from cosim.studies.response import sines, steps
from cosim.studies.response.held import OUTPUT, TRUE, HeldRun
from cosim.studies.response.spectrum import Spectrum

_SINES_A_DECADE, _ROWS_A_DECADE, _MOST_REFINEMENTS = 4, 12, 32
Measure = Callable[[float], Point]


def _spaced(low: float, high: float, in_a_decade: int) -> list[float]:
    return list(np.geomspace(low, high, max(math.ceil(in_a_decade * math.log10(high / low)), 1) + 1).tolist())


def _checked(held: HeldRun, frequencies: Sequence[Any] | None) -> list[float]:
    lowest = sines.PERIODS / (sines.LONGEST * held.step)
    highest = 0.5 / held.plan.splicer.slaves[PROBE].step
    wanted = sorted({units.magnitude(x, units.unit("Hz")) for x in (() if frequencies is None else plain(frequencies))})
    for frequency in (x for x in wanted if not lowest <= x < highest):
        raise InputError(
            f"{frequency:g} Hz cannot be measured at this step. Choose frequencies from {lowest:.3g} Hz to below "
            f"{highest:g} Hz."
        )
    return wanted


def _usual_frequencies(held: HeldRun, settling: int, decades: int) -> list[float]:
    """Return frequencies from where the system follows, up to an eighth of the sampling rate."""
    highest = 1 / (8 * held.loop_period * held.step)
    return _spaced(min(0.5 / (settling * held.step), highest / 10**decades), highest, _SINES_A_DECADE)


def _from_steps(held: HeldRun, finding: steps.Finding, wanted: list[float]) -> tuple[list[Point], Margins]:
    spectrum, own = Spectrum(held, finding), 1 / (finding.settling * held.step)
    margins = Margins(whole := spectrum.whole(), flat_below=whole.frequency[1])
    if not wanted:
        marked = [margin.at for margin in margins.found.values() if margin.at]
        highest = min(8 * max(marked, default=10 * own), whole.frequency[-1])
        wanted = sorted({*_spaced(min([own, *marked]) / 10, highest, _ROWS_A_DECADE), *marked})
    curve = spectrum.at(np.array(wanted))
    return [*map(Point, wanted, curve.ratio.tolist(), curve.doubt.tolist())], margins


def _from_sines(
    held: HeldRun, finding: steps.Finding, delay: float, measure: Measure, given: list[Point]
) -> tuple[list[Point], Margins]:
    """Add to the `given` points until no margin can lie between them. A smooth loop's doubt is a bias, not scatter."""
    own, points = 1 / (finding.settling * held.step), list(given)
    usual = _usual_frequencies(held, finding.settling, 1)
    points += [measure(x) for x in usual if not given or not given[0].frequency / 1.2 < x < 1.2 * given[-1].frequency]
    lowest = max(own / 64, sines.PERIODS / (sines.LONGEST * held.step))
    for left in reversed(range(_MOST_REFINEMENTS + 1)):
        points.sort(key=lambda point: point.frequency)
        columns = zip((0.0, *finding.at_rest()), *((p.frequency, p.ratio, p.doubt) for p in points), strict=True)
        curve = Curve(*map(np.array, columns))
        margins = Margins(curve, own / 8, delay, NOT_LINEAR if finding.is_smooth else USELESS, open_above=True)
        if not left or not (further := [x for x in margins.worth_measuring() if x >= lowest]):
            break
        points.append(measure(further[0]))
    return given or points, margins


def _loop_beyond(held: HeldRun) -> steps.Finding | None:
    """Try the loop that lies between the input and the output, as behind a set-point."""
    if port := held.port_in_a_loop():
        with closing(held.opened_at(port)) as inner, suppress(RunError):
            finding = steps.judge(inner, inner.usual_amplitude())
            return None if finding.stable is None else finding
    return None


def _fill(
    found: Response,
    held: HeldRun,
    finding: steps.Finding | None,
    amplitude: float,
    wanted: list[float],
    progress: Progress,
) -> None:
    """Measure the points and the margins of a system that is not known to be unstable."""
    delay, is_fixed = steps.dead_time(held, amplitude, TRUE if found.opened else OUTPUT)
    found.delay = delay * held.step if is_fixed else 0.0
    settling = max(finding.settling if finding and finding.stable else 1, 2 * delay)
    analyser, done = sines.Analyser(held, amplitude, found.opened, settling), list[Point]()

    def measure(frequency: float) -> Point:
        done.append(analyser.measure(frequency))
        if progress:
            progress(len(done) / (len(done) + 8))
        return done[-1]

    if not (found.opened and finding and finding.stable):
        found.points = [*map(measure, wanted or ([] if found.opened else _usual_frequencies(held, settling, 3)))]
    elif (
        finding.is_linear
        and held.port_period == held.loop_period
        and max(wanted, default=0) < 0.5 / (held.port_period * held.step)
    ):
        found.points, margins = _from_steps(held, finding, wanted)
        found.take(margins, wanted)
    elif len(wanted) == 1:
        found.points = [measure(wanted[0])]
    else:
        found.points, margins = _from_sines(held, finding, delay * held.step, measure, [*map(measure, wanted)])
        found.take(margins, wanted)
    if done and max(abs(point.ratio) for point in done) < 1e-12:
        raise steps.silent(held)
    if doubtful := [f"{point.frequency:.3g}" for point in found.points if point.doubt > NOT_LINEAR]:
        found.warnings.append(
            f"The system is not linear enough, or has not settled, at {', '.join(doubtful)} Hz: half the amplitude, or "
            f"half the time, changes the answer by over {NOT_LINEAR:.0%}. Lower the amplitude if it meets a limit, and "
            "raise it if it drowns in steps or backlash."
        )
    found.warnings[:0] = analyser.unsteadiness()


def measure(held: HeldRun, frequencies: Sequence[Any] | None, amplitude: Any, progress: Progress) -> Response:
    """Measure from the held run's port to its output, or around the loop through that port."""
    port, output = held.port, held.output
    plan, wanted = held.plan, _checked(held, frequencies)
    opened = output is None or output.strip() == plan.scenario.connect.get(port.strip(), "").strip()
    if opened and not held.loop:
        raise RunError(
            f"Nothing leads back to {port}, so no loop runs through it. Check the port, or name an --output."
        )
    size = (
        held.usual_amplitude()
        if amplitude is None
        else units.magnitude(amplitude, held.unit and held.unit.difference())
    )
    if not size > 0:
        raise InputError(f"the amplitude must be above 0, got {size:g}. Give one with --amplitude.")
    title = f"The loop, opened at {port}" if opened else f"From {port} to {output}"
    unit = "" if opened else f"{plan.columns[plan.probed[OUTPUT]].port.unit or 1} per {held.unit or 1}"
    found = Response(f"{title}, at t = {plan.clock.at(held.first):g} s", [], opened, unit, [])
    finding = steps.judge(held, size) if opened else _loop_beyond(held)
    if finding and finding.stable:
        found.stable, found.warnings = True, [finding.remark] if finding.remark and opened else []
    elif finding:
        found.stable, found.reason = finding.stable, finding.remark
        found.step_answer = (held.step, finding.answers[0])
    if found.stable is not False:
        _fill(found, held, finding, size, wanted, progress)
    return found
