"""The user's choices for a fit by particle filters."""

from collections.abc import Mapping
from dataclasses import dataclass

from epitk.errors import UsageError, positive
from epitk.inference.posterior import Weights
from epitk.simulate.jumps.options import JumpProcess

STARTS, ITERATIONS, REPLICATES = 4, 100, 10
PARTICLES = 2000  # of a filter that gives a likelihood, before any are added


@dataclass(frozen=True, kw_only=True)
class Filtering:
    process: JumpProcess
    weights: Weights
    seed: int
    particles: int | None = None  # None adds them as needed
    replicates: int = REPLICATES
    iterations: int = ITERATIONS
    starts: int = STARTS
    init: Mapping[str, float] | None = None
    level: float = 0.95
    long: bool = False  # the form of the states

    def __post_init__(self) -> None:
        for option, value in {
            "--particles": self.particles,
            "--iterations": self.iterations,
            "--starts": self.starts,
        }.items():
            if value is not None:
                positive(option, value)
        if self.replicates < 2:
            raise UsageError("--replicates must be 2 or more, for their spread gives `loglik_se`")
