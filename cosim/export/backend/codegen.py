"""Writes a model's equations as C. All of it is static, and users' text appears only inside escaped string literals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import casadi as ca

from cosim.export.backend.causalise import Block, System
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


class _Instruction(NamedTuple):
    """It fills the register `to`, or gives the result of that number. `given` holds registers, a slot or a constant."""

    operation: int
    to: int
    given: list[Any]


def _stages(system: System) -> Iterator[tuple[int, dict[str, Any], Block | None]]:
    """Yield each loop with its number, behind the assignments that lead up to it. The last ones lead to none."""
    waiting: list[tuple[Variable, Any]] = []
    for i, block in enumerate(system.blocks):
        if block.torn:
            yield i, expanded(waiting, {}), block
            waiting = []
        waiting += block.assignments
    yield len(system.blocks), expanded(waiting, {}), None


class _Writer:
    def __init__(self, names: Sequence[str], settled: dict[str, Any]) -> None:
        self._settled, self.slot = settled, {name: i for i, name in enumerate(names)}

    def program(self, expressions: Sequence[Any]) -> Iterator[_Instruction]:
        values = ca.cse(ca.densify(substituted(ca.vcat([ca.SX(0, 1), *map(ca.SX, expressions)]), self._settled)))
        symbols = ca.symvar(values)
        function = ca.Function("f", symbols, [values])
        for k in range(function.n_instructions()):
            operation, given = function.instruction_id(k), function.instruction_input(k)
            if operation == ca.OP_CONST:
                given = [function.instruction_constant(k)]
            elif operation == ca.OP_INPUT:
                given = [self.slot[symbols[given[0]].name()]]
            elif operation != ca.OP_OUTPUT and operation not in _OPERATIONS:
                raise Unsupported(f"CasADi's operation number {operation}")
            yield _Instruction(operation, function.instruction_output(k)[-1], given)

    def residuals(self, loop: Block) -> Any:
        return substituted(substituted(ca.vcat(loop.residuals), expanded(loop.assignments, {})), self._settled)

    def _lines(self, results: list[tuple[str, Any]]) -> Iterator[str]:
        """Yield statements that compute all results, and only then store them."""
        work, stores = dict[int, str](), []
        for k, (operation, to, given) in enumerate(self.program([value for _, value in results])):
            if operation == ca.OP_OUTPUT:
                stores.append(f"{results[to][0]} = {work[given[0]]};")
                continue
            if operation == ca.OP_CONST:
                text = c_number(given[0])
            elif operation == ca.OP_INPUT:
                text = f"v[{given[0]}]"
            else:
                text = _OPERATIONS[operation].format(*(work[i] for i in given))
            work[to] = f"t{k}"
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
        for i, assignments, block in _stages(system):
            if assignments:
                yield self.assigning(f"{name}_before_{i}", assignments)
                calls.append(f"{name}_before_{i}(v, 0);")
            if block:
                residuals = self.residuals(block)
                slopes = ca.jacobian(residuals, ca.vcat([x.symbol for x in block.torn]))
                yield self.listing(f"{name}_loop_{i}", ca.vertsplit(ca.vcat([residuals, ca.vec(ca.densify(slopes).T)])))
                targets = ", ".join(str(self.slot[x.name]) for x in block.torn)
                calls.append(f"static const int torn_{i}[] = {{{targets}}};")
                loop = f"solve_loop(newton, {name}_loop_{i}, v, torn_{i}, {len(block.torn)})"
                calls.append(f"if (!{loop} && unsolved == SOLVED) unsolved = torn_{i}[0];")
        body = "".join(f"    {call}\n" for call in calls)
        head = f"static inline int solve_{name}(double *v, const Newton *newton) {{\n    int unsolved = SOLVED;\n"
        yield f"{head}    (void)v, (void)newton;\n{body}    return unsolved;\n}}\n"


class _Tape:
    """Records equations for `slopes.h`, in steps of four numbers: the kind, where the result goes, and two operands."""

    KINDS = ("LOAD", "CONSTANT", "STORE", "LOOP", "RULE")
    LOAD, CONSTANT, STORE, LOOP, RULE = range(len(KINDS))

    def __init__(self, writer: _Writer) -> None:
        self._writer, self._registers = writer, 0
        self._steps: list[int] = []
        self._constants: dict[str, int] = {}
        self._rules: dict[tuple[int, int], int] = {}
        """The number of each operation's rule, by the operation and how many operands it has."""
        self._loops: list[str] = []
        self._torn: list[int] = []

    def record(self, expressions: Sequence[Any], slots: Sequence[int] | None = None) -> None:
        """Without `slots`, the results' slopes go behind those of the values."""
        for operation, to, given in self._writer.program(expressions):
            if operation == ca.OP_OUTPUT:
                self._steps += [self.STORE, slots[to] if slots else len(self._writer.slot) + to, given[0], 0]
                continue
            self._registers = max(self._registers, to + 1)
            if operation == ca.OP_CONST:
                number = self._constants.setdefault(c_number(given[0]), len(self._constants))
                self._steps += [self.CONSTANT, to, number, 0]
            elif operation == ca.OP_INPUT:
                self._steps += [self.LOAD, to, given[0], 0]
            else:
                rule = self._rules.setdefault((operation, len(given)), len(self._rules))
                self._steps += [self.RULE + rule, to, given[0], given[-1]]

    def system(self, name: str, system: System) -> None:
        slot = self._writer.slot
        for i, assignments, block in _stages(system):
            self.record([*assignments.values()], [slot[target] for target in assignments])
            if block:
                self.record([self._writer.residuals(block)])
                self._steps += [self.LOOP, 0, len(self._loops), len(block.torn)]
                self._loops.append(f"{name}_loop_{i}")
                self._torn += [slot[x.name] for x in block.torn]

    def source(self) -> Iterator[str]:
        a, b = ca.SX.sym("a"), ca.SX.sym("b")
        for (operation, operands), i in self._rules.items():
            value = ca.SX.unary(operation, a) if operands == 1 else ca.SX.binary(operation, a, b)
            yield _Writer(["a", "b"], {}).listing(f"rule_{i}", [value, ca.jacobian(value, a), ca.jacobian(value, b)])
        yield f"enum {{ {', '.join(f'TAPE_{kind}' for kind in self.KINDS)} }};"
        yield f"#define TAPE_REGISTERS {self._registers}\ntypedef Loop *Routine;"
        yield _table("Routine", "TAPE_RULES", [f"rule_{i}" for i in self._rules.values()])
        yield _table("Routine", "TAPE_LOOPS", self._loops)
        yield _table("int", "TAPE_TORN", self._torn)
        yield _table("double", "TAPE_CONSTANTS", [*self._constants])
        yield _table("unsigned", "TAPE", self._steps)


def _variable_row(variable: Variable, start: float) -> str:
    kind = {Role.PARAMETER: "PARAMETER", Role.INPUT: "INPUT"}.get(
        variable.role, "EXACT_START" if variable.exact else "COMPUTED"
    )
    label = variable.description if variable.hidden and variable.description else variable.name
    return f"\n    {{{c_string(label)}, {kind}, {variable.type.upper()}, {c_number(start)}}}"


def equations_source(compiled: Compiled, token: str) -> str:
    """Return `equations.h`: what `runtime.h` expects of a model."""
    model, defaults = compiled.model, compiled.model.defaults()
    writer = _Writer([x.name for x in compiled.layout], compiled.settled)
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
    tape = _Tape(writer)
    tape.system("parameters", compiled.parameters)
    tape.system("dynamics", compiled.dynamics)
    tape.record(indicators)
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
            *tape.source(),
        ]
    )
