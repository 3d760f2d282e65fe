"""Chooses the values that semiLinear() leaves open at zero flow: each takes the one from upstream, as Modelica advises.

A vanishing term ties the two slopes of each call together. It is strongest at an outlet, which the sign of the zero
marks, and weakest at the inlet of a volume, so that what the volume stores does not creep upstream.
"""

from typing import Any

import casadi as ca

from cosim.export.backend.model import FlatModel, Role, Variable

_OUTLET, _INLET, _VOLUME_INLET = 1e-60, 1e-70, 1e-80


class AtRest:
    def __init__(self, model: FlatModel) -> None:
        self._model = model
        self._inlets: list[tuple[Variable, Any]] = []

    def term(self, flow: Any, port: Any, inside: Any) -> Any:
        if not self._unknowns(port - inside):
            return ca.SX(0)
        inlet = self._model.internal("inlet", Role.DERIVED_PARAMETER, start=_INLET)
        self._inlets.append((inlet, inside))
        return ca.if_else(flow == 0, (port - inside) * ca.if_else(ca.copysign(1, flow) < 0, _OUTLET, inlet.symbol), 0)

    def weaken_volumes(self) -> None:
        """Call once all equations are read. A volume's content follows from states, one equation at a time."""
        if not self._inlets:
            return
        stored = {variable for variable in self._model.variables.values() if variable.derivative}
        equations = [self._unknowns(equation.residual) for equation in self._model.equations]
        while found := {variable for unknowns in equations if len(rest := unknowns - stored) == 1 for variable in rest}:
            stored |= found
        for inlet, inside in self._inlets:
            if self._unknowns(inside) <= stored:
                inlet.start = _VOLUME_INLET

    def _unknowns(self, expression: Any) -> set[Variable]:
        return {variable for variable in self._model.used_in(expression) if variable.role is Role.UNKNOWN}
