"""A compartment in stages: the stay in it is Erlang, with the mean and the shares of the exits that it had.

With k stages and exits that sum to h per head, people pass each stage at k h and choose their exit after the last.
A flow that acts *at any stage*, such as death or travel, takes from each stage at its own rate per head instead.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from epitk.errors import log
from epitk.models.calculus import partials
from epitk.models.expression import ONE, ZERO, Expr, apply, symbol, total, walk, where
from epitk.models.model import Flow, Model

MAX_STAGES = 100


def stage_names(name: str, count: int) -> list[str]:
    return [f"{name}_stage{k}" for k in range(1, count + 1)]


def _without_factor(rate: Expr, factor: Expr) -> Expr | None:
    """`rate / factor`, if that cancels."""
    found: dict[Expr, Expr] = {factor: ONE, ZERO: ZERO}
    for expr in walk([rate]):
        has = [arg in found for arg in expr.args]
        if expr.op in ("*", "/") and has[0]:
            left, right = found[expr.args[0]], expr.args[1]
            found[expr] = left * right if expr.op == "*" else left / right
        elif expr.op == "*" and has[1]:
            found[expr] = expr.args[0] * found[expr.args[1]]
        elif expr.op in ("+", "-", "neg") and all(has):
            found[expr] = apply(expr.op, *(found[arg] for arg in expr.args))
        elif expr.op == "where" and all(has[1:]):
            found[expr] = where(expr.args[0], *(found[arg] for arg in expr.args[1:]))
    return found.get(rate)


def _per_head(model: Model, flow: str, compartment: str) -> Expr:
    """Defined also when the compartment is empty, which R0 needs."""
    size, rate = symbol(compartment), model.flows[flow].rate
    (expanded,) = model.expand([rate])
    if cancelled := _without_factor(rate, size) or _without_factor(expanded, size):
        return cancelled
    log.warning(
        "%s: `%s` is not in proportion to `%s`, which has stages, so it becomes a rate per head and moves fewer people "
        "at first; to move a set number, use an event or drop the stages",
        model.name,
        flow,
        compartment,
    )
    (slopes,) = partials([expanded], [compartment])
    return where(size > 0, rate / size, slopes.get(compartment, ZERO))


class _Stager:
    def __init__(self, model: Model, counts: Mapping[str, int]) -> None:
        self.model = model
        self.stages = {name: stage_names(name, count) for name, count in counts.items()}
        self.flows: dict[str, Flow] = {}
        self.sums = {name: total(map(symbol, stages)) for name, stages in self.stages.items()}
        self.part_of = {stage: name for name, stages in self.stages.items() for stage in stages}
        self.leaving: dict[str, list[Expr]] = {name: [] for name in counts}  # the rates per head that end a stay

    def entrance(self, name: str | None, stage: int = 0) -> str | None:
        return self.stages[name][stage] if name in self.stages else name

    def add(self, name: str, flow: Flow, at_any_stage: bool, keeps_stage: bool) -> None:
        if flow.source not in self.stages:
            self.flows[name] = replace(flow, target=self.entrance(flow.target))
            return
        stages, per_head = self.stages[flow.source], _per_head(self.model, name, flow.source)
        if not at_any_stage:
            self.leaving[flow.source].append(per_head)
            self.flows[name] = Flow(stages[-1], self.entrance(flow.target), len(stages) * per_head * symbol(stages[-1]))
            return
        parts = stage_names(name, len(stages))
        for k, (part, stage) in enumerate(zip(parts, stages, strict=True)):
            self.flows[part] = Flow(
                stage, self.entrance(flow.target, k if keeps_stage else 0), per_head * symbol(stage)
            )
            self.part_of[part] = name
        self.sums[name] = total(map(symbol, parts))

    def add_progress(self) -> None:
        for name, stages in self.stages.items():
            speed = len(stages) * total(self.leaving[name])
            for stage, following in zip(stages, stages[1:], strict=False):
                self.flows[f"{stage}_onward"] = Flow(stage, following, speed * symbol(stage))
                self.part_of[f"{stage}_onward"] = ""

    def spread(self, names: Collection[str]) -> tuple[str, ...]:
        return tuple(stage for name in names for stage in self.stages.get(name, [name]))

    def in_first_stage(self, values: Mapping[str, Expr]) -> dict[str, Expr]:
        firsts = {self.entrance(name): value for name, value in values.items()}
        return {name: firsts.get(name, ZERO) for name in self.spread(values)}


def with_stages(model: Model, counts: Mapping[str, int], at_any_stage: Collection[str]) -> Model:
    """`counts` has the number of stages by flat name. A flow between strata of one compartment keeps the stage."""
    if not counts:
        return model
    stager = _Stager(model, counts)
    for name, flow in model.flows.items():
        is_within = bool(flow.source and flow.target and model.base_of(flow.source) == model.base_of(flow.target))
        stager.add(name, flow, at_any_stage=is_within or name in at_any_stage, keeps_stage=is_within)
    stager.add_progress()
    return replace(
        model,
        compartments=stager.in_first_stage(model.compartments),
        disease_free=stager.in_first_stage(model.disease_free),
        flows=stager.flows,
        derived=stager.sums | dict(model.derived),
        part_of=stager.part_of,
        infected=stager.spread(model.infected),
        vectors=None if model.vectors is None else stager.spread(model.vectors),
        stratum={stage: labels for name, labels in model.stratum.items() for stage in stager.spread([name])},
    )
