"""From histories of the automaton to a target for each group, so that it shares every optimiser and sampler."""

from epitk.errors import UsageError, log
from epitk.inference.likelihoods.history import HistoryLikelihood, Rate
from epitk.inference.parameters import make_space
from epitk.inference.priors import prior_program
from epitk.inference.setup.estimation import apply_options, choose_estimated
from epitk.inference.setup.history import COLUMNS, History
from epitk.inference.setup.options import FitOptions
from epitk.inference.target import Target
from epitk.models.model import Model
from epitk.models.values import bind, given_values
from epitk.tables.groups import Group, group_columns, split_groups
from epitk.tables.read import read_frame


def _refuse_other_options(model: Model, options: FitOptions) -> None:
    given: dict[str, object] = {
        "--observe": options.observe,
        "--match": options.match,
        "--change": options.change,
        "--walk": options.walk,
        "--start": options.start,
        "--restart": options.restart,
        "--inputs": options.inputs is not None,
    }
    if odd := [option for option, value in given.items() if value]:
        raise UsageError(f"{odd[0]} does not go with `{model.name}`: a history holds all that its likelihood needs")


def _groups(model: Model, options: FitOptions) -> list[Group]:
    """Outbreaks of a sweep carry the rates that made them, and must not be pooled."""
    data = read_frame(options.data).adopt(COLUMNS)
    data.require(["event", "node"])
    swept = {name: f"true_{name}" for name in model.rule_rates if name in data}
    if swept:
        log.info("fitting the outbreaks of each %s apart, under %s", " and ".join(swept), " and ".join(swept.values()))
    data = data.rename(swept)
    return split_groups(data, [*group_columns(data, options.by), *swept.values()])


class HistoryProblem:
    def __init__(self, model: Model, options: FitOptions) -> None:
        _refuse_other_options(model, options)
        estimation = apply_options(model, options)
        if odd := [name for name in estimation.settings if name not in model.rule_rates]:
            raise UsageError(f"--set {odd[0]}: only {' and '.join(model.rule_rates)} enter the likelihood of a history")
        given = given_values(estimation.model, None, estimation.settings)
        estimated = choose_estimated(estimation, given)
        values = {name: float(column[0]) for name, column in bind(estimation.model, given, None, 1, estimated).items()}
        self.model = estimation.model
        self.space = make_space(estimation.model, estimated, values)
        self.prior = prior_program(self.space)
        self.fixed = {name: values[name] for name in model.rule_rates if name not in estimated}
        self.groups = _groups(model, options)

    def _rate(self, name: str) -> Rate:
        if name in self.fixed:
            return Rate(place=-1, fixed=self.fixed[name])
        return Rate(place=self.space.names.index(name), fixed=0.0)

    def target(self, group: Group) -> Target:
        infections, recoveries = History(group.rows).trials()
        likelihood = HistoryLikelihood(
            infections=infections,
            infection_rate=self._rate("lambda"),
            recoveries=recoveries,
            recovery_rate=self._rate("mu"),
        )
        return Target(space=self.space, prior=self.prior, likelihood=likelihood, carried=self.fixed)
