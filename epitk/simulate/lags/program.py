"""The lagged counts that some expressions need, and their generated code: `LagCode`."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TypeVar

from epitk.engine.dynamics import Dynamics
from epitk.engine.program import Hook, Parts, Pullback, weighed
from epitk.errors import EpitkError
from epitk.models.delays import DELAY_LAWS, DelayLaw, delay_of, is_delay
from epitk.models.expression import ZERO, Expr, replace_parts, show, symbol, symbols, walk

Key = TypeVar("Key", bound=Hashable)


def _number(known: dict[Key, int], key: Key) -> int:
    return known.setdefault(key, len(known))


class Lags:
    """Each of its mappings numbers its keys. A window of None is the time since the row before."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.sources: dict[Expr, int] = {}
        self.laws: dict[DelayLaw, int] = {}
        self.delays: dict[tuple[int, int], int] = {}  # a source and a law
        self.windows: dict[float | None, int] = {}
        self.counts: dict[tuple[int, int | None, int], int] = {}  # a source, a delay or None, and a window
        self.steps: list[float] = []  # of the grid, where a delay gives one

    def _count(self, flows: Expr, law: DelayLaw | None, window: float | None) -> Expr:
        source = _number(self.sources, flows)
        delay = None if law is None else _number(self.delays, (source, _number(self.laws, law)))
        return symbol(f"#lagged {_number(self.counts, (source, delay, _number(self.windows, window)))}")

    def _check_constant(self, law: DelayLaw, as_written: Sequence[Expr]) -> None:
        model = self.dynamics.model
        if not set(symbols(*law.arguments)) <= set(model.parameters):
            varying = {*model.held, *model.walks, *(name for change in model.changes for name in change.parameters)}
            culprits = (name for name in symbols(*model.expand(as_written)) if name in varying)
            name = next(culprits, show(law.arguments[0]))
            raise EpitkError(
                f"the law of a delay cannot change in time, and `{name}` does; give it a parameter of its own"
            )

    def current(self, exprs: Sequence[Expr], window: float | None = None, looks_back: bool = True) -> list[Expr]:
        """As `Dynamics.current`, with a symbol for each count that needs the history."""
        found = self.dynamics.current(exprs, looks_back=looks_back)
        delays = {expr.op for expr in walk(found) if is_delay(expr)}
        new = {}
        for expr in walk(found, leaves=delays) if delays or window else ():
            if is_delay(expr):
                flows, step, law = delay_of(expr)
                self._check_constant(law, exprs)
                if step is not ZERO:
                    self.steps.append(step.value)
                new[expr] = self._count(flows, law, window)
            elif window and expr.value in self.dynamics.model.flows:
                new[expr] = self._count(expr, None, window)
        return replace_parts(found, new) if new else found

    @property
    def parameters(self) -> list[str]:
        """Of the delays' laws."""
        return symbols(*(argument for law in self.laws for argument in law.arguments))

    @property
    def seeds(self) -> dict[str, dict[int, Expr]]:
        """Those of the dynamics, and of the counts."""
        names, directions = [f"#lagged {k}" for k in self.counts.values()], range(len(self.dynamics.varied))
        return self.dynamics.seeds | {name: {j: symbol(f"#{j} {name}") for j in directions} for name in names}

    @property
    def seen(self) -> list[str]:
        """The symbols of what a row sees."""
        prefixes = ["", *(f"#{j} " for j in range(len(self.dynamics.varied)))]
        return [*self.dynamics.vector, *(f"{prefix}#lagged {k}" for k in self.counts.values() for prefix in prefixes)]

    @property
    def history_width(self) -> int:
        return (len(self.sources) + len(self.delays)) * (1 + len(self.dynamics.varied))

    def parts(self) -> Parts:
        """Once every expression has been through `current`."""
        dynamics, arguments = self.dynamics, [argument for law in self.laws for argument in law.arguments]
        totals = [value for of_one in zip(*dynamics.with_slopes(list(self.sources)), strict=True) for value in of_one]
        estimated = {*dynamics.varied, *dynamics.pulled}
        hooks: dict[str, Hook | Pullback] = {
            "source_totals": Hook(totals, [dynamics.vector]),
            "delay_arguments": Hook([value for block in dynamics.with_slopes(arguments) for value in block]),
        }
        if dynamics.is_reversed:  # a source is a plain sum, so its slopes do not read the state
            hooks |= {
                "source_totals_back": weighed(totals, along=dynamics.states),
                "delay_arguments_back": weighed(arguments),
            }
        return Parts(
            hooks=hooks,
            sizes={
                "n_lagged": len(self.counts),
                "n_sources": len(self.sources),
                "n_windows": len(self.windows),
                "n_arguments": len(arguments),
            },
            tables={
                "delay_sources": [source for source, _ in self.delays],
                "delay_laws": [law for _, law in self.delays],
                "families": [list(DELAY_LAWS).index(law.family) for law in self.laws],
                "argument_starts": [0, *itertools.accumulate(len(law.arguments) for law in self.laws)],
                "argument_varies": [not estimated.isdisjoint(symbols(argument)) for argument in arguments],
                "lagged_channels": [s if delay is None else len(self.sources) + delay for s, delay, _ in self.counts],
                "lagged_windows": [window for _, _, window in self.counts],
            },
        )
