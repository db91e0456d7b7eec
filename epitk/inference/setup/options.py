"""The options that `fit` and `mcmc` share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from epitk.models.amend import Texts
from epitk.models.values import SettingsLike
from epitk.simulate.ode.options import Integration
from epitk.tables.read import TableLike
from epitk.tables.times import TimeLike


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    data: TableLike = None
    set: SettingsLike = None
    change: Texts = ()
    observe: Texts = ()
    match: Texts = ()
    prior: Texts = ()
    estimate: str | Sequence[str] = ()
    walk: str | Sequence[str] = ()
    inputs: TableLike = None
    start: TimeLike | None = None
    restart: bool | None = None
    by: str | Sequence[str] = ()
    share: str | Sequence[str] = ()
    integration: Integration = field(default_factory=Integration)
    wants_gradient: bool = True
    is_stochastic: bool = False  # whether a particle filter will take the place of the solver
    may_be_given: bool = False  # whether it is fine that nothing is estimated
