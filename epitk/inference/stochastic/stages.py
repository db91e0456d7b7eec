"""The stages of a search, each shared out for all groups at once: the starts, the summit, and the profiles."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from epitk.engine.compute import Compute
from epitk.errors import EpitkError, report_progress
from epitk.inference.likelihoods.particle_filter import more_particles
from epitk.inference.setup.groups import Fits
from epitk.inference.stochastic.problem import FilterProblem, ScoredPoint
from epitk.inference.stochastic.profiles import Side, is_whole, walk_side
from epitk.inference.stochastic.replicates import Trial, scores
from epitk.inference.stochastic.reuse import Reused, SideKey, StartKey
from epitk.inference.stochastic.search import Searched, Summit, polish, search_from

Key = TypeVar("Key", bound=tuple[Any, ...])
Result = TypeVar("Result")


class Stages:
    """Each key begins with a group's number. A group that fails is reported, and left out from then on."""

    def __init__(self, fits: Fits, problems: Mapping[int, FilterProblem], compute: Compute, reused: Reused) -> None:
        self.fits, self.problems, self.compute, self.reused = fits, dict(problems), compute, reused

    def fail(self, index: int, error: EpitkError) -> None:
        self.fits.failures.add(self.fits.groups[index], error)
        self.problems.pop(index, None)

    def _map(self, label: str, function: Callable[[Any], Result], units: Mapping[Key, Any]) -> dict[Key, Result]:
        found = {}
        for done, (key, result) in enumerate(zip(units, self.compute.map(function, units.values()), strict=True), 1):
            report_progress(label, done, len(units))
            if isinstance(result, EpitkError):
                self.fail(key[0], result)
            else:
                found[key] = result
        return found

    def _living(self, keys: Collection[Key]) -> list[Key]:
        return [key for key in keys if key[0] in self.problems]

    def starts(self, keys: Sequence[StartKey]) -> dict[StartKey, Searched]:
        known = {key: Searched(point, []) for key, point in self.reused.starts.items()}
        units = {key: (self.problems[key[0]], key[1]) for key in self._living(keys) if key not in known}
        known |= self._map("starts", search_from, units)
        return {key: known[key] for key in self._living(keys)}

    def _check_possible(self, index: int, best: ScoredPoint) -> None:
        if best.loglik == float("-inf"):
            problem = self.problems[index]
            (score,) = scores(problem.plain, [Trial(best.values, problem.purpose("why"))], 2)
            why = score.failure or f"the filter collapses; {more_particles(score.particles)}"
            self.fail(index, EpitkError(f"no search found values that can give the data. Where the first ended, {why}"))

    def summits(self, starts: Mapping[StartKey, Searched]) -> dict[int, Summit]:
        ends = {index: max(points, key=self.problems[index].height) for index, points in ends_by_group(starts).items()}
        for index, best in ends.items():
            self._check_possible(index, best)
        units = {(index,): (self.problems[index], best) for index, best in ends.items() if index in self.problems}
        return {index: summit for (index,), summit in self._map("last searches", polish, units).items()}

    def sides(self, keys: Sequence[SideKey], summits: Mapping[int, Summit]) -> dict[SideKey, list[ScoredPoint]]:
        sides = {key: Side(self.problems[key[0]], summits[key[0]], *key[1:]) for key in self._living(keys)}
        known = {
            key: points for key, points in self.reused.sides.items() if key in sides and is_whole(sides[key], points)
        }
        units = {key: side for key, side in sides.items() if key not in known}
        known |= self._map("profiles", walk_side, units)
        return {key: known[key] for key in self._living(keys)}


def ends_by_group(starts: Mapping[StartKey, Searched]) -> dict[int, list[ScoredPoint]]:
    ends: dict[int, list[ScoredPoint]] = {}
    for (index, _), searched in starts.items():
        ends.setdefault(index, []).append(searched.point)
    return ends


def start_keys(problems: Mapping[int, FilterProblem]) -> Iterator[StartKey]:
    return ((index, k + 1) for index, problem in problems.items() for k in range(problem.filtering.starts))


def side_keys(problems: Mapping[int, FilterProblem]) -> Iterator[SideKey]:
    return ((index, j, sign) for index, one in problems.items() for j in range(len(one.space)) for sign in (-1, 1))
