"""Writes a model's equations as C. All of it is static, and users' text appears only inside escaped string literals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca

from cosim.export.backend.causalise import System
from cosim.export.backend.compilation import Compiled, expanded, jacobian, needs
from cosim.export.backend.literals import c_number, c_string
from cosim.export.backend.model import Role, Variable, substituted
from cosim.export.refusals import Unsupported
from cosim.fmi import sparsity

_INFIX = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_CALLED = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil fabs log1p expm1 erf"
_FORMS = {name: f"{{0}} {sign} {{1}}" for name, sign in _INFIX.items()}
_FORMS |= {name.upper(): f"{name}({{0}})" for name in _CALLED.split()}
_FORMS |= {name.upper(): f"{name}({{0}}, {{1}})" for name in ("pow", "atan2", "fmod", "copysign", "hypot")}
_FORMS |= {"NEG": "-{0}", "TWICE": "2 * {0}", "SQ": "{0} * {0}", "INV": "1 / {0}", "CONSTPOW": "pow({0}, {1})"}
_FORMS |= {"NOT": "{0} == 0", "AND": "({0} != 0) & ({1} != 0)", "OR": "({0} != 0) | ({1} != 0)", "ASSIGN": "{0}"}
_FORMS |= {"SIGN": "({0} > 0) - ({0} < 0)", "IF_ELSE_ZERO": "{0} != 0 ? {1} : 0"}
_FORMS |= {"FMIN": "smaller({0}, {1})", "FMAX": "larger({0}, {1})"}
_OPERATIONS = {getattr(ca, f"OP_{name}"): form for name, form in _FORMS.items()}
_LIMITS = {"min": ("LOW", -math.inf), "max": ("HIGH", math.inf), "nominal": ("NOMINAL", 1.0)}


def _table(kind: str, name: str, entries: Sequence[Any]) -> str:
    """C has no empty arrays, so each has one entry more than N_NAME."""
    return f"#define N_{name} {len(entries)}\nstatic const {kind} {name}[] = {{{''.join(f'{x}, ' for x in entries)}0}};"


class _Writer:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self.slot = compiled, {x.name: i for i, x in enumerate(compiled.layout)}

    def _lines(self, results: list[tuple[str, Any]]) -> Iterator[str]:
        """Yield statements that compute all results, and only then store them."""
        values = ca.vcat([ca.SX(0, 1), *(ca.SX(value) for _, value in results)])
        values = ca.cse(ca.densify(substituted(values, self._compiled.settled)))
        symbols = ca.symvar(values)
        function, work, stores = ca.Function("f", symbols, [values]), dict[int, str](), []
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            inputs, outputs = function.instruction_input(k), function.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                stores.append(f"{results[outputs[1]][0]} = {work[inputs[0]]};")
                continue
            if operation == ca.OP_CONST:
                text = c_number(function.instruction_constant(k))
            elif operation == ca.OP_INPUT:
                text = f"v[{self.slot[symbols[inputs[0]].name()]}]"
            elif operation in _OPERATIONS:
                text = _OPERATIONS[operation].format(*(work[i] for i in inputs))
            else:
                raise Unsupported(f"CasADi's operation number {operation}")
            work[outputs[0]] = f"t{k}"
            yield f"const double t{k} = {text};"
        yield from stores

    def function(self, name: str, results: list[tuple[str, Any]]) -> str:
        body = "".join(f"    {line}\n" for line in self._lines(results))
        return f"static void {name}(double *v, double *out) {{\n    (void)v, (void)out;\n{body}}}\n"

    def listing(self, name: str, values: Sequence[Any]) -> str:
        return self.function(name, [(f"out[{i}]", value) for i, value in enumerate(values)])

    def assigning(self, name: str, values: dict[str, Any]) -> str:
        return self.function(name, [(f"v[{self.slot[target]}]", value) for target, value in values.items()])

    def system(self, name: str, system: System) -> Iterator[str]:
        """Yield `solve_NAME`, which returns SOLVED or the first unknown that Newton's method could not find."""
        calls: list[str] = []
        waiting: list[tuple[Variable, Any]] = []
        for i, block in enumerate([*system.blocks, None]):
            if waiting and (block is None or block.torn):
                yield self.assigning(f"{name}_before_{i}", expanded(waiting, {}))
                calls.append(f"{name}_before_{i}(v, 0);")
                waiting = []
            if block and block.torn:
                residuals = substituted(ca.vcat(block.residuals), expanded(block.assignments, {}))
                residuals = substituted(residuals, self._compiled.settled)
                slopes = ca.jacobian(residuals, ca.vcat([x.symbol for x in block.torn]))
                yield self.listing(f"{name}_loop_{i}", ca.vertsplit(ca.vcat([residuals, ca.vec(ca.densify(slopes).T)])))
                targets = ", ".join(str(self.slot[x.name]) for x in block.torn)
                calls.append(f"static const int torn_{i}[] = {{{targets}}};")
                loop = f"solve_loop(newton, {name}_loop_{i}, v, torn_{i}, {len(block.torn)})"
                calls.append(f"if (!{loop} && unsolved == SOLVED) unsolved = torn_{i}[0];")
            waiting += block.assignments if block else []
        body = "".join(f"    {call}\n" for call in calls)
        head = f"static inline int solve_{name}(double *v, const Newton *newton) {{\n    int unsolved = SOLVED;\n"
        yield f"{head}    (void)v, (void)newton;\n{body}    return unsolved;\n}}\n"


def _variable_row(variable: Variable, start: float) -> str:
    kind = {Role.PARAMETER: "PARAMETER", Role.INPUT: "INPUT"}.get(
        variable.role, "EXACT_START" if variable.exact else "COMPUTED"
    )
    label = variable.description if variable.hidden and variable.description else variable.name
    return f"\n    {{{c_string(label)}, {kind}, {variable.type.upper()}, {c_number(start)}}}"


def equations_source(compiled: Compiled, token: str) -> str:
    """Return `equations.h`: what `runtime.h` expects of a model."""
    model, writer, defaults = compiled.model, _Writer(compiled), compiled.model.defaults()
    systems = {"parameters": compiled.parameters, "start": compiled.start, "dynamics": compiled.dynamics}

    def slots(name: str, variables: Sequence[Variable | None]) -> str:
        return _table("int", name, [writer.slot[x.name] for x in variables if x])

    held = [relation for relation in model.relations if relation.held]
    indicators = [z for relation in model.relations for z in relation.indicators]
    due = [relation.due for relation in model.relations if relation.due is not None]
    remembered = sorted((x for x in compiled.layout if x.pre), key=lambda x: x.varies)
    guessed = [
        x for x in model.having(Role.UNKNOWN, Role.FREE_PARAMETER) if not x.exact and not ca.SX(x.start).is_constant()
    ]
    limits = [
        (f"out[{_LIMITS[key][0]} * N_VALUES + {i}]", value)
        for i, x in enumerate(compiled.layout)
        for key, value in x.limits.items()
    ]
    plan = sparsity.plan(needs(compiled)) if len(model.states) >= sparsity.LARGE else []
    matrix = ca.SX(0, 0) if plan else jacobian(compiled)
    rows, columns = matrix.sparsity().get_triplet()
    variables = ",".join(_variable_row(x, defaults[x.name]) for x in compiled.layout)
    largest = max((len(block.torn) for system in systems.values() for block in system.blocks), default=0)
    return "\n".join(
        [
            f"#define TOKEN {c_string(token)}",
            f"#define N_VALUES {len(compiled.layout)}",
            f"#define N_STATES {len(model.states)}",
            f"#define N_INDICATORS {len(indicators)}",
            f"#define N_DISCRETE {sum(not x.varies for x in remembered)}",
            f"#define LARGEST_LOOP {largest}",
            '#include "newton.h"\n',
            f"static const Variable VARIABLES[] = {{{variables}}};",
            slots("HELD", [relation.held for relation in held]),
            slots("REMEMBERED", remembered),
            slots("PRE", [x.pre for x in remembered]),
            slots("ASSERTIONS", model.assertions),
            slots("TERMINATIONS", model.terminations),
            slots("SIMPLICITY", [model.simplicity]),
            slots("TORN", [x for block in compiled.dynamics.blocks for x in block.torn]),
            _table("int", "JACOBIAN", [i * matrix.shape[1] + j for i, j in zip(rows, columns, strict=True)]),
            _table("int64_t", "PLAN", plan),
            f"#define N_KEPT {sparsity.kept_size(plan) if plan else 0}",
            *(part for name, system in systems.items() for part in writer.system(name, system)),
            writer.function("compute_limits", limits),
            writer.assigning("compute_guesses", {x.name: x.start for x in guessed}),
            writer.assigning("compute_reinits", {x.name: value for x, value in model.reinits.items()}),
            writer.listing("compute_relations", [relation.live for relation in held]),
            writer.listing("compute_indicators", indicators),
            writer.listing("compute_next_time", [ca.mmin(ca.vcat([ca.SX(math.inf), *due]))]),
            writer.listing("compute_jacobian", matrix.nonzeros()),
        ]
    )
