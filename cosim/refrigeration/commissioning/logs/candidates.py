"""Offers the likeliest columns of a log for the roles that no name has settled."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cosim import units
from cosim.refrigeration.commissioning.guessing import Proposal, fits_unit, resemblance
from cosim.refrigeration.commissioning.logs.question import Question
from cosim.refrigeration.commissioning.logs.recording import Recording
from cosim.refrigeration.commissioning.ports import PlantPort
from cosim.refrigeration.commissioning.roles import ROLES
from rgpm.support.tables import Table

COMMANDS = {"u_E": "u_E", "speed": "u_C", "running": "on", "fan": "fan", "defrost": "defrost"}
"""What the machine was doing, and the role in which the model takes it as an input."""
SUPERHEATS = ("T_out", "dT_SH")
_HELPFUL = ("p_cond", "defrost")
_TYPICAL = {"u_E": (40, "%"), "speed": (50, "Hz"), "p_evap": (4, "bar"), "p_cond": (18, "bar"), "defrost": (0, "1")}
_TYPICAL |= {"T_out": (3, "degC"), "dT_SH": (7, "delta_K"), "T_evap": (-4, "degC"), "running": (1, "1")}
_TRIALS = 6
"""The most columns that are tried for the superheat."""

Choice = Mapping[str, PlantPort]


def _likeliest(proposal: Proposal, roles: tuple[str, ...], taken: list[PlantPort]) -> list[tuple[str, PlantPort]]:
    """Rank the columns that are not `taken` for one of `roles`: by name and unit, and then by their usual value."""
    ranks = {}
    for ours in roles:
        typical, unit = _TYPICAL[ours]
        for port in proposal.ports:
            likeness, is_tied = resemblance(ours, port), port in proposal.ties.get(ours, ())
            fits = fits_unit(ours, port) and port.is_switch == (ours in ("running", "defrost"))
            fits = fits and not (ours == "defrost" and port.start)  # what is usually on is no defrost
            if likeness is not None and port not in taken and (is_tied or fits) and not np.isnan(port.start):
                own = port.unit if port.unit and port.unit.matches(unit) else None
                off = abs(units.convert(port.start, own, units.unit(unit)) - typical) / (abs(typical) + 5)
                ranks[ours, port] = (not is_tied, (ours in ("T_evap", "running")) - likeness, off)
    return sorted(ranks, key=ranks.__getitem__)


def _which(proposal: Proposal, roles: Sequence[str], ranked: Sequence[tuple[str, PlantPort]], offered: Choice) -> str:
    hints = "".join(proposal.hint(ours) for ours in roles)
    roles = [ours for ours in roles if ours in offered] or roles
    ports = [offered[ours] for ours in roles if ours in offered] + [port for ours, port in ranked if ours in roles]
    names = ", ".join([*dict.fromkeys(f"'{port.name}'" for port in ports)][:3])
    shown = (COMMANDS.get(ours, ours) for ours in roles)
    meanings = ", or else ".join(f"the {ROLES[ours].meaning} ({ours})" for ours in shown)
    return f"Which column is {meanings}? {f'The likeliest: {names}.' if names else 'None seems to be.'}{hints}"


def ask_for(
    missing: list[tuple[str, ...]],
    log: Table,
    proposal: Proposal,
    chosen: Choice,
    read: Callable[[Choice, Question], Recording],
) -> Question:
    """Offer a column for one role of each `missing` group. For the superheat, each is `read`; the steadiest wins."""

    def tried(choice: dict[str, PlantPort]) -> tuple[tuple[float, ...], Question, dict[str, PlantPort]]:
        try:
            recording = read({**chosen, **choice}, question := Question(log))
        except Question as refusal:
            return (np.inf,), refusal, choice
        runs = (recording.signals["u_C"] > 0) & np.isfinite(recording.superheat)
        low, usual, high = np.quantile(recording.superheat[runs], [0.2, 0.5, 0.8])
        (outlet, shared), (_, dew) = np.cov([recording.signals[name][runs] for name in ("T_out", "T_evap")])
        is_idle = high == low or shared**2 >= 0.995 * outlet * dew  # a set-point, or the dew point
        return (not 3 < usual < 15 or is_idle, bool(question.units.keys() & SUPERHEATS), high - low), question, choice

    ranked, offered = {}, dict[str, PlantPort]()
    for roles in missing + [(ours,) for ours in _HELPFUL if ours not in chosen]:
        ranked[roles] = _likeliest(proposal, roles, [*chosen.values(), *offered.values()])
        offered |= ranked[roles][:1] if roles != SUPERHEATS else []
    others = [{ours: port} for ours, port in ranked.get(SUPERHEATS, ()) if port not in offered.values()]
    choices = [offered | other for other in (others[:_TRIALS] if SUPERHEATS in missing else [{}])]
    if choices and all(choices[0].keys() & set(roles) for roles in missing):
        _, question, offered = min(map(tried, choices), key=lambda trial: trial[0])
    else:
        question = Question(log)
        question.taken = {COMMANDS.get(ours, ours): port.name for ours, port in chosen.items()}
        question.is_answerable = False
    question.columns = {COMMANDS.get(ours, ours): port.name for ours, port in offered.items()}
    asked = [roles for roles in ranked if roles in missing or roles[0] in offered]
    question.findings[:0] = [_which(proposal, roles, ranked[roles], offered) for roles in asked]
    return question
