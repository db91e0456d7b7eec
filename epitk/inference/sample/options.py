"""The user's choices for sampling, and how a sampler describes itself."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from epitk.errors import UsageError, choose, positive
from epitk.inference.sample.catalog import SAMPLERS, sampler_named

if TYPE_CHECKING:  # the samplers' kernels import this file, and should not wait for these
    from epitk.inference.sample.job import Job
    from epitk.inference.sample.start import Start
    from epitk.inference.target import Target
    from epitk.simulate.jumps.options import JumpProcess
    from epitk.tables.frame import Frame

# The options that only some samplers take: those that all Markov chains do, and those of simple proposals too.
CHAIN_OPTIONS = frozenset({"--checkpoint", "--init", "--thin", "--pointwise", "--share"})
PROPOSAL_OPTIONS = CHAIN_OPTIONS | {"--scale", "--proposals"}


@dataclass(frozen=True, kw_only=True)
class Sampling:
    draws: int
    warmup: int
    thin: int | None
    target_accept: float | None
    max_depth: int
    scale: float | None
    one_at_a_time: bool
    proposals: bool
    pointwise: bool
    samples: int | None
    particles: int | None
    process: "JumpProcess | None"  # for a sampler that simulates

    def __post_init__(self) -> None:
        counts = {
            "--draws": self.draws,
            "--thin": self.thin,
            "--scale": self.scale,
            "--samples": self.samples,
            "--particles": self.particles,
        }
        for option, value in counts.items():
            if value is not None:
                positive(option, value)
        if self.warmup < 0 or not 1 <= self.max_depth <= 20:
            raise UsageError("--warmup must be 0 or more, and --max-depth between 1 and 20")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise UsageError("--target-accept must lie between 0 and 1")


@dataclass(frozen=True, kw_only=True)
class StartTask:
    target: "Target"
    sampler: "ChainSampler"
    sampling: Sampling
    init: Mapping[str, float]
    seed: int
    label: str


class Refined(NamedTuple):
    """The target that is sampled, where its chains start, and what to tell the user of it."""

    target: "Target"
    start: "Start"
    remark: str
    is_doubtful: bool


@dataclass(frozen=True, kw_only=True)
class ChainSampler:
    """One that runs Markov chains. Its functions of a number take how many parameters move at once."""

    takes: Collection[str]
    kernel: Callable[..., float]  # of a density, a chain, a trace, and `arguments`
    arguments: Callable[[Sampling, int], tuple[Any, ...]] = lambda sampling, size: ()
    needs_gradient: bool
    first_step: Callable[[int], float]
    acceptance: Callable[[int], float]  # the rate to tune the step to; 0 leaves it as it is
    thin: Callable[[int], int]  # enough iterations a draw that the default run can be trusted
    default_mixes_better: bool = False
    # For one that fits the stochastic model, which puts another target in the place of the deterministic one.
    refine: Callable[[StartTask], Refined] | None = None


@dataclass(frozen=True, kw_only=True)
class DirectSampler:
    """One that makes its draws in its own way."""

    takes: Collection[str]
    draw: Callable[["Job"], Iterator["Frame"]]


Sampler = ChainSampler | DirectSampler


def choose_sampler(name: str, given: Mapping[str, object]) -> Sampler:
    """`given` has the value of each option that only some samplers take."""
    sampler = sampler_named(choose("--sampler", name, SAMPLERS))
    for option, value in given.items():
        if value and option not in sampler.takes:
            *others, last = (other for other in SAMPLERS if option in sampler_named(other).takes)
            raise UsageError(f"{option} goes with --sampler {', '.join(others)}{' or ' if others else ''}{last}")
    return sampler
