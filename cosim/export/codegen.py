"""Writes a model's equations as C. Names and descriptions appear only inside escaped string literals."""

import math
from collections.abc import Mapping

import casadi as ca

from cosim.export.causalise import System
from cosim.export.flat import FlatModel, Role, Variable

_SETTABLE = {Role.PARAMETER: "PARAMETER", Role.INPUT: "INPUT", Role.ASSERTION: "ASSERTION"}


def c_string(text: str) -> str:
    plain = " _.,:;()[]<>=+-"
    return (
        '"'
        + "".join(chr(b) if b < 128 and (chr(b).isalnum() or chr(b) in plain) else f"\\{b:03o}" for b in text.encode())
        + '"'
    )


def _c_number(value: float) -> str:
    return repr(value) if math.isfinite(value) else "DBL_MAX" if value > 0 else "-DBL_MAX"


def _variable_row(variable: Variable) -> str:
    kind = _SETTABLE.get(variable.role, "EXACT_START" if variable.exact else "COMPUTED")
    label = (variable.description or "") if variable.role == Role.ASSERTION else variable.name
    numbers = [
        float(variable.start) if variable.exact else 0.0,
        variable.low,
        variable.high,
        abs(variable.nominal) or 1.0,
    ]
    return f"    {{{c_string(label)}, {kind}, {', '.join(map(_c_number, numbers))}}},"


def equations_source(model: FlatModel, systems: Mapping[str, System], token: str) -> str:
    """Return `equations.h`: what `runtime.h` expects of a model. Each system becomes `solve_NAME(values)`."""
    values = ca.vcat([variable.symbol for variable in model.variables])
    place = {variable: i for i, variable in enumerate(model.variables)}
    generator = ca.CodeGenerator("equations", {"with_export": False, "with_header": False, "prefix": "equations"})
    solvers = []
    for name, system in systems.items():
        solvers.append(f"static int solve_{name}(double *values) {{")
        for i, stage in enumerate(system.stages):
            result = ca.cse(ca.densify(ca.vcat([ca.SX(expression) for expression in stage.expressions])))
            generator.add(ca.Function(f"{name}_{i}", [values], [result]))
            count, targets = len(stage.targets), ", ".join(str(place[target]) for target in stage.targets)
            call = f"{name}_{i}, values, targets_{i}, {count}"
            solvers.append(f"    static const int targets_{i}[] = {{{targets}}};")
            solvers.append(
                f"    if (!iterate({call})) return targets_{i}[0];" if stage.loop else f"    assign({call});"
            )
        solvers.append("    return SOLVED;\n}\n")
    return "\n".join(
        [
            generator.dump(),
            '#include "model.h"\n',
            f"#define TOKEN {c_string(token)}",
            f"#define N_VALUES {len(model.variables)}",
            f"#define N_STATES {len(model.states)}\n",
            "static const Variable VARIABLES[N_VALUES] = {",
            *map(_variable_row, model.variables),
            "};\n",
            '#include "stages.h"\n',
            *solvers,
        ]
    )
