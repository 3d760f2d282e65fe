"""Drawn nonlinear plants whose linear models are known in closed form."""

import numpy as np

DRAWN = """
  parameter Real A[3, 3] = -identity(3), B[3, 2] = ones(3, 2), C[3] = ones(3), bend = 0;
  input Real u1, u2;
  output Real y;
  Real x[3](start={1, 2, 3}, each fixed=true);
equation
  der(x) = A*x + B*{u1, u2} - bend*x.^3;
  y = C*x + bend*sin(u1);"""


def plant(fmu, **parameters):
    values = {name: np.asarray(value, float).tolist() for name, value in parameters.items()}
    return {"step": 1, "duration": 1, "slaves": {"p": {"fmu": fmu, "parameters": values}}}


def drawn_plant(fmu, seed):
    """Return a scenario, and what gives the rates and [A B; C D] at a model's point. The rows span four decades."""
    random = np.random.default_rng(seed)
    A, B, C, u = (random.normal(size=shape) for shape in ((3, 3), (3, 2), 3, 2))
    A, bend = (A - 4 * np.eye(3)) * 10 ** random.uniform(-1, 3, (3, 1)), 0.01

    def exact_at(model):
        x, u = (np.array([model.point[name] for name in names]) for names in (model.states, model.inputs))
        slopes = np.block([[A - np.diag(3 * bend * x**2), B], [C, bend * np.cos(u[0]), 0]])
        return A @ x + B @ u - bend * x**3, slopes

    return plant(fmu, A=A, B=B, C=C, bend=bend, u1=u[0], u2=u[1]), exact_at
