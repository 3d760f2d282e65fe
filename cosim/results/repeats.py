"""What the draws and seeds of a verification show: the share that passes, and the repeats that are no evidence."""

from itertools import groupby
from operator import attrgetter
from typing import Any

from cosim.results.verification import EVERYTHING, Case, Verification, evidence, named

CONFIDENCE = 0.95


def _samples(cases: list[Case]) -> list[list[Case]]:
    """Group a variant's runs by their draw, or without draws by their seed."""
    return [list(sample) for _, sample in groupby(cases, lambda case: case.draw or case.seed)]


def _are_alike(samples: list[list[Case]], name: str) -> bool:
    return len({tuple(evidence(case.verdicts, name) for case in sample) for sample in samples}) == 1


def interval(passed: int, count: int) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval for a share."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(passed, count - passed + 1, tail) if passed else 0.0
    return float(low), float(betaincinv(passed + 1, count - passed, 1 - tail)) if passed < count else 1.0


def _by_variant(runs: Verification) -> dict[str, list[Case]]:
    return {variant: list(cases) for variant, cases in groupby(runs.cases, attrgetter("variant"))}


def notes(runs: Verification) -> list[str]:
    """Repeats that change nothing would pass for evidence."""
    found, same_seeds, repeated = list(runs.remarks), [], 0
    for variant, cases in _by_variant(runs).items():
        first, where = cases[0], f"In {named(variant)}, "
        if any(case.message for case in cases):
            continue
        alike = [name for name in first.verdicts if _are_alike(_samples(cases), name)]
        if len({case.draw for case in cases}) > 1 and alike:
            keys = f"the draws of {', '.join(first.drawn)}"
            found.append(f"{where}{keys} changed nothing for {', '.join(alike)}, so they are no evidence of that.")
        if len(alike) < len(first.verdicts):
            found += [
                f"{where}another draw of {key} alone changed nothing that is judged. Check whether it is overruled."
                for (other, key), probed in sorted(runs.probes.items())
                if other == variant and evidence(probed) == evidence(first.verdicts)
            ]
        if len({case.seed for case in cases}) > 1:
            repeated += 1
            by_draw = (list(same) for _, same in groupby(cases, attrgetter("draw")))
            if all(_are_alike([[case] for case in same], EVERYTHING) for same in by_draw):
                same_seeds.append(named(variant))
            elif alike and first.draw is None:
                found.append(
                    f"{where}the seeds changed nothing for {', '.join(alike)}, so they are no evidence of that."
                )
    if same_seeds:
        where = "" if len(same_seeds) == repeated else f" in {', '.join(same_seeds)}"
        found.append(
            f"All seeds gave the same values{where}, so they are no further evidence. Add noise, or use `draws`."
        )
    return found


def shares(runs: Verification) -> list[dict[str, Any]]:
    """Return the share that passes, for each variant and requirement whose repeats differ.

    The seeds of one draw are not independent, so a draw counts once, and passes only if all of its seeds do.
    """
    rows = []
    for variant, cases in _by_variant(runs).items():
        samples, names = _samples(cases), list(cases[0].verdicts)
        for name in names if len(names) == 1 else [*names, EVERYTHING]:
            if not _are_alike(samples, name):
                passed, count = sum(all(case.meets(name) for case in sample) for sample in samples), len(samples)
                low, high = interval(passed, count)
                counted = {"passed": passed, "of": count, "share": passed / count, "low": low, "high": high}
                rows.append({"variant": variant, "requirement": name} | counted)
    return rows


def share_table(runs: Verification) -> list[dict[str, Any]]:
    return [
        ({"variant": row["variant"] or "the scenario"} if any(case.variant for case in runs.cases) else {})
        | {"requirement": row["requirement"], "passed": f"{row['passed']} of {row['of']}"}
        | {"share": f"{row['share']:.1%}"}
        | {f"{CONFIDENCE:.0%} confidence interval": f"{row['low']:.1%} to {row['high']:.1%}"}
        for row in shares(runs)
    ]
