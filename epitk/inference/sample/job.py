"""What one call is to sample, and how any sampler's draws become a table."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from epitk.engine.compute import Compute
from epitk.errors import EpitkError, report_progress
from epitk.inference.sample.options import Sampling
from epitk.inference.setup.groups import Fits
from epitk.tables.frame import Column, Frame, concat

Result = TypeVar("Result")


class Proposals(NamedTuple):
    positions: np.ndarray
    accepted: np.ndarray


def chains_of_shard(groups: int, chains: int, compute: Compute) -> dict[int, list[int]]:
    """For each group that has any in this shard, their numbers from 1."""
    numbers: dict[int, list[int]] = {}
    for unit in compute.part(groups * chains, "chains"):
        group, chain = divmod(unit, chains)
        numbers.setdefault(group, []).append(chain + 1)
    return numbers


@dataclass(frozen=True, kw_only=True)
class Job:
    fits: Fits
    chains: Mapping[int, list[int]]  # as `chains_of_shard` gives them
    sampling: Sampling
    seed: int
    compute: Compute

    @property
    def usable(self) -> list[int]:
        """This shard's groups that have a target."""
        return [index for index in self.chains if index in self.fits.targets]

    def by_group(
        self, indices: Sequence[int], results: Iterator[Result | EpitkError]
    ) -> Iterator[tuple[int, list[Result]]]:
        """Each group's chains, unless one failed. `results` has one for each chain of each of `indices`."""
        total = sum(len(self.chains[index]) for index in indices)
        done = itertools.count(1)
        for index in indices:
            chains, errors = [], []
            for result in itertools.islice(results, len(self.chains[index])):
                if isinstance(result, EpitkError):
                    errors.append(result)
                else:
                    chains.append(result)
                report_progress("chains", next(done), total)
            if errors:
                self.fits.failures.add(self.fits.groups[index], errors[0])
            else:
                yield index, chains

    def table(
        self,
        index: int,
        positions: np.ndarray,
        lp: np.ndarray,
        extras: Mapping[str, Column],
        proposals: Proposals | None = None,
    ) -> Frame:
        """One target's draws, chain after chain, so that shards in order are the single run."""
        chains, draws, frames = self.chains[index], self.sampling.draws, []
        natural = self.fits.targets[index].space.natural
        values, proposed_values = natural(positions), natural(proposals.positions if proposals else positions[:0])
        for member in self.fits.members(index):
            columns: dict[str, Column] = {
                "chain": np.repeat(chains, draws),
                "draw": np.tile(np.arange(1, draws + 1), len(chains)),
                **self.fits.parameter_columns(member, values),
                **member.target.carried_columns(len(lp)),
                **extras,
            }
            if proposals:
                proposed = self.fits.parameter_columns(member, proposed_values)
                columns |= {f"proposed_{name}": column for name, column in proposed.items()}
                columns["accepted"] = proposals.accepted
            columns["lp"] = lp
            if self.sampling.pointwise:
                columns |= member.target.pointwise(positions[:, member.places])
            frames.append(member.group.labelled(Frame(columns)))
        table = concat(frames)
        if len(frames) > 1:
            table = table.take(np.argsort(np.asarray(table["chain"]), kind="stable"))
        return replace(table, provenance={"model": self.fits.digest, "seed": str(self.seed), **self.compute.stamp})
