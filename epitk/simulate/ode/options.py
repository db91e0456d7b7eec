"""The choice of ODE method, checked."""

from dataclasses import dataclass

import numpy as np

from epitk.engine.program import Program
from epitk.errors import UsageError, choose, positive
from epitk.simulate.ode.state import AUTO, DOPRI, EULER, FIRST_FIXED, HEUN, RK4, STIFF, Solver

METHODS = {"auto": AUTO, "dopri": DOPRI, "stiff": STIFF, "euler": EULER, "heun": HEUN, "rk4": RK4}


@dataclass(frozen=True)
class Integration:
    method: str = "auto"
    dt: float | None = None
    rtol: float = 1e-8
    # Far below one person, because an epidemic that has fallen to 1e-12 can come back.
    atol: float = 1e-20

    def __post_init__(self) -> None:
        choose("--method", self.method, METHODS)
        if self.fixed and self.dt is None:
            raise UsageError(f"--method {self.method} needs a step; pass --dt")
        if not self.fixed and self.dt is not None:
            raise UsageError("--dt goes with --method euler, heun or rk4; the adaptive methods take --rtol")
        if self.dt is not None:
            positive("--dt", self.dt)
        positive("--atol", self.atol)
        if not 1e-14 <= self.rtol < 1:
            raise UsageError("--rtol must lie between 1e-14 and 1")

    @property
    def fixed(self) -> bool:
        return METHODS[self.method] >= FIRST_FIXED

    def solver(self, program: Program, max_steps: int) -> Solver:
        compartments = program.sizes["n_compartments"]
        return Solver(
            method=METHODS[self.method],
            dt=self.dt or 0.0,
            rtol=self.rtol,
            atol=self.atol,
            max_steps=max_steps,
            jacobian=np.empty((program.sizes["n_states"], compartments)),
            factors=np.empty((compartments, compartments)),
            pivots=np.empty(compartments, np.int64),
            tape=np.zeros((0, 0)),
        )
