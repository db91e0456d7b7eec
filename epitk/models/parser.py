"""Text to expression. The text is only ever parsed: no part of it reaches `eval` or generated code."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

from epitk.errors import EpitkError, suggest
from epitk.models.delays import DELAY_LAWS, NAMED_LAWS, Delay, DelayLaw
from epitk.models.expression import DELAYED, ZERO, Expr, apply, lift, node, symbol, symbols, total, truth

MAX_LENGTH = 20_000
MAX_DEPTH = 60
# How many arguments each takes.
FUNCTIONS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", "floor"), 1)
FUNCTIONS |= {"min": 2, "max": 2, "mod": 2, "where": 3}
WHITE_NOISE = "white_noise"
NAME = r"[^\W\d]\w*"
INDEXED_NAME = rf"{NAME}(?:\[[^\[\]]*\])?"
_TOKEN = re.compile(
    r"(?P<date>[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}(?![\w.]))"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{INDEXED_NAME})"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TYPOGRAPHY = str.maketrans("−–×·", "--**")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Source:
    """A text to parse, with what to say and raise about a fault in it."""

    place: str
    text: str
    error: type[EpitkError] = EpitkError

    def fault(self, message: str, at: int | str | None = None) -> EpitkError:
        """`at` is the position to mark, or a name to find and mark."""
        width = 1
        if isinstance(at, str):
            found = list(re.finditer(rf"(?<!\w){re.escape(at)}(?!\w)", self.text))
            at, width = (found[-1].start(), len(at)) if found else (None, 0)
        start = max(0, (at or 0) - 60)
        line = re.sub(r"\s", " ", self.text[start : start + 120])
        mark = "" if at is None else f"\n    {' ' * (at - start)}{'^' * min(width, 60)}"
        return self.error(f"{self.place}: {message}\n    {line}{mark}")

    def check_names(self, exprs: Collection[Expr], known: Collection[str], hint: str = "") -> None:
        for name in symbols(*exprs):
            if name not in known and not name.startswith("#"):
                raise self.fault(f"unknown name `{name}`{suggest(name, known) or hint}", name)


class _Token(NamedTuple):
    kind: str | None  # a group of `_TOKEN`, or "end"
    text: str
    at: int


class _Parser:
    def __init__(
        self,
        source: Source,
        start: int,
        end: int | None,
        calls: Collection[str],
        dates: bool,
        delays: bool,
        new_noise: Callable[[Expr], Expr] | None = None,
    ) -> None:
        if len(source.text) > MAX_LENGTH:
            raise source.fault(f"longer than the limit of {MAX_LENGTH:,} characters")
        text = source.text.translate(_TYPOGRAPHY)[:end]
        self.tokens = [_Token(m.lastgroup, m[0], m.start()) for m in _TOKEN.finditer(text, start)]
        self.tokens.append(_Token("end", "", len(text)))
        self.source, self.calls, self.dates, self.delays = source, calls, dates, delays
        self.new_noise = new_noise
        self.position = self.depth = 0

    @property
    def token(self) -> _Token:
        """The next."""
        return self.tokens[self.position]

    def accept(self, *signs: str) -> str | None:
        """The next token, if it is one of `signs`. A word such as `and` is a sign only where no name could stand."""
        _, text, _ = self.token
        if text not in signs:
            return None
        self.position += 1
        return text

    def unexpected(self, wanted: str) -> EpitkError:
        kind, text, at = self.token
        return self.source.fault(f"expected {wanted}, found {'the end' if kind == 'end' else f'`{text[:40]}`'}", at)

    def finish(self) -> None:
        if self.token.kind != "end":
            raise self.unexpected("an operator such as * or the end")

    def expression(self) -> Expr:
        result = self.conjunction()
        while self.accept("or"):
            result = apply("max", truth(result), truth(self.conjunction()))
        return result

    def conjunction(self) -> Expr:
        result = self.comparison()
        while self.accept("and"):
            result = truth(result) * truth(self.comparison())
        return result

    def comparison(self) -> Expr:
        """`a < b < c` holds when both comparisons do."""
        left, result = self.sum(), None
        while sign := self.accept(*_COMPARISONS):
            right = self.sum()
            test = apply(sign.replace(">", "<"), right, left) if ">" in sign else apply(sign, left, right)
            result = test if result is None else result * test
            left = right
        return left if result is None else result

    def sum(self) -> Expr:
        result = self.product()
        while sign := self.accept("+", "-"):
            result = apply(sign, result, self.product())
        return result

    def product(self) -> Expr:
        result = self.signed()
        while sign := self.accept("*", "/"):
            result = apply(sign, result, self.signed())
        return result

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.source.fault(f"nested deeper than the limit of {MAX_DEPTH}", self.token.at)
        if sign := self.accept("-", "+"):
            result = -self.signed() if sign == "-" else self.signed()
        else:
            result = self.atom()
            if self.accept("^", "**"):
                result = apply("^", result, self.signed())
        self.depth -= 1
        return result

    def arguments(self, closing: str = ")") -> list[Expr]:
        args = [self.expression()]
        while self.accept(","):
            args.append(self.expression())
        _, text, at = self.token
        if text == "=":
            raise self.source.fault("arguments go by position and have no names, as in gamma(4, 0.25)", at)
        if not self.accept(closing):
            raise self.unexpected(f"`{closing}`")
        return args

    def atom(self) -> Expr:
        kind, text, at = self.token
        if self.accept("("):
            inner = self.expression()
            if not self.accept(")"):
                raise self.unexpected("`)`")
            return inner
        if kind not in ("number", "name", "date"):
            raise self.unexpected("a number, a name or `(`")
        self.position += 1
        if kind == "date":
            if not self.dates:
                raise self.source.fault("a date cannot stand here; make it a parameter's value", at)
            return symbol(f"#{text}")
        if kind == "number":
            if not math.isfinite(float(text)):
                raise self.source.fault("this number is too large", at)
            return lift(float(text))
        if self.accept("("):
            return self.call(text, at)
        return lift(math.pi) if text == "pi" else symbol(text)

    def delay_law(self) -> DelayLaw:
        kind, name, at = self.token
        if self.accept("["):
            chances = self.arguments("]")
            if (whole := total(chances)).op == "number" and abs(whole.value - 1) > 0.02:
                fix = "divide them by that, and put any share that is reported outside"
                raise self.source.fault(f"these probabilities sum to {whole.value:.4g}, not 1; {fix}", at)
            return DelayLaw("listed", tuple(chance / whole for chance in chances))
        if kind != "name" or self.tokens[self.position + 1].text != "(" or name in (*FUNCTIONS, *self.calls):
            return DelayLaw("fixed", (self.expression(),))
        if name not in NAMED_LAWS:
            raise self.source.fault(f"`{name}` is no law for a delay{suggest(name, NAMED_LAWS, 'there are')}", at)
        self.position += 2
        if len(args := self.arguments()) != len(DELAY_LAWS[name]):
            wanted = ", ".join(DELAY_LAWS[name])
            raise self.source.fault(f"expected {name}({wanted}), found {len(args)} argument(s)", at)
        return DelayLaw(name, tuple(args))

    def delay(self, at: int) -> Expr:
        if not self.delays:
            fix = "to delay people, give them a compartment with stages"
            raise self.source.fault(f"`delayed` works in observations and derived values; {fix}", at)
        if (flow := self.expression()).op == "number" or not self.accept(","):
            raise self.source.fault("expected a flow and a law, as in delayed(infection, gamma(4, 0.25))", at)
        law_at = self.token.at
        law = self.delay_law()
        for holds, rule in law.requirements():
            if holds is ZERO:
                raise self.source.fault(rule, law_at)
        step, comma_at = ZERO, self.token.at
        if self.accept(","):
            step = self.expression()
            if step.op != "number" or not step.value > 0:
                raise self.source.fault("after the law comes only the step of its grid, a number above 0", comma_at + 2)
        if not self.accept(")"):
            raise self.unexpected("`)`")
        return Delay(flow, step, law).as_expr()

    def noise(self, at: int) -> Expr:
        if not self.new_noise:
            raise self.source.fault(f"`{WHITE_NOISE}` works in a model file's rates and the values that they use", at)
        sd, *others = self.arguments()
        if others or (sd.op == "number" and sd.value < 0):
            raise self.source.fault(f"expected {WHITE_NOISE}(sd), with an sd of 0 or more", at)
        return self.new_noise(sd)

    def call(self, name: str, at: int) -> Expr:
        if name == WHITE_NOISE and name not in self.calls:
            return self.noise(at)
        if name == DELAYED and name not in self.calls:
            return self.delay(at)
        if name not in FUNCTIONS and name not in self.calls:
            known = [*FUNCTIONS, *self.calls, *[DELAYED] * self.delays, *[WHITE_NOISE] * bool(self.new_noise)]
            raise self.source.fault(f"unknown function `{name}`{suggest(name, known, 'there are')}", at)
        args = self.arguments()
        if name in self.calls:
            return node("call", name, tuple(args))
        while name in ("min", "max") and len(args) > 2:
            args[-2:] = [apply(name, *args[-2:])]
        if len(args) != FUNCTIONS[name]:
            raise self.source.fault(f"`{name}` takes {FUNCTIONS[name]} argument(s), not {len(args)}", at)
        if name == "mod":
            value, period = args
            return value - period * apply("floor", value / period)
        return apply(name, *args)


def parse(
    source: Source,
    start: int = 0,
    end: int | None = None,
    calls: Collection[str] = (),
    dates: bool = False,
    delays: bool = False,
    new_noise: Callable[[Expr], Expr] | None = None,
) -> Expr:
    """The expression in `source.text[start:end]`. `calls` names extra functions; a date becomes `#DATE`.

    `new_noise` is given the sd of each white noise, and says what stands for it.
    """
    parser = _Parser(source, start, end, calls, dates, delays, new_noise)
    expr = parser.expression()
    parser.finish()
    return expr


def parse_call(
    source: Source,
    start: int = 0,
    end: int | None = None,
    calls: Collection[str] = (),
    dates: bool = False,
    delays: bool = False,
) -> tuple[str, list[Expr]]:
    """The name and arguments in `name(a, b)`."""
    parser = _Parser(source, start, end, calls, dates, delays)
    kind, name, _ = parser.tokens[0]
    if kind != "name":
        raise parser.unexpected("a distribution such as normal(0, 1)")
    parser.position = 1
    if not parser.accept("("):
        raise parser.unexpected("`(` and the distribution's arguments")
    args = parser.arguments()
    parser.finish()
    return name, args
