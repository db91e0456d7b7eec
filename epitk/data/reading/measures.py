"""Gives every column of numbers its role, and checks each total against its own new counts."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epitk.data.reading import naming
from epitk.data.reading.behaviour import Behaviour
from epitk.data.reading.description import ADDITIVE, COUNTS, CountSeries, Findings, Role, Stated, role_option
from epitk.data.reading.pairs import Agreement, agreement, find_pairs, partly_agree
from epitk.data.reading.roles import Setting, Verdict, judge, settling
from epitk.data.reading.words import COUNTED, MEASURED, says, words
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.frame import Frame, cell_text, plain_name
from epitk.tables.groups import group_index
from epitk.tables.numbers import not_whole, numbers
from epitk.tables.periods import Spacing, spacing_of
from epitk.tables.times import Axis, time_axis

# Given new counts give way to their total's rises only if they differ in no more of the rows and of the sum.
_SMALL_SHARE = 0.05
_SHOWN = {Role.CUMULATIVE: "cumulative", Role.NEW: "new", Role.LEVEL: "a level", Role.CHANGE: "a net change"}


@dataclass(frozen=True)
class Rows:
    """The table's finest series, each in time order."""

    order: np.ndarray
    series: np.ndarray  # of each row in that order
    times: np.ndarray
    spacing: Spacing

    @staticmethod
    def of(table: Frame, keys: Sequence[str], spacing: Spacing | None) -> "Rows":
        axis, series = time_axis(table), group_index(table, keys)[0]
        in_order = ((np.diff(series) > 0) | ((np.diff(series) == 0) & (np.diff(axis.values) >= 0))).all()
        order = np.arange(len(table)) if in_order else np.lexsort((axis.values, series))
        spacing = spacing or spacing_of(Axis(np.unique(axis.values), axis.dated))
        return Rows(order, series[order], axis.values[order], spacing)

    @cached_property
    def gaps(self) -> np.ndarray:
        """How many steps each row comes after the one before it; NaN at the start of a series."""
        steps = np.diff(self.spacing.steps(self.times[0], self.times), prepend=np.nan)
        return np.where(np.diff(self.series, prepend=-1) == 0, np.round(steps, 6), np.nan)

    @cached_property
    def follows(self) -> np.ndarray:
        return self.gaps == 1

    @cached_property
    def is_daily(self) -> bool:
        return self.spacing.days <= 1 and (self.gaps > 3).sum() <= (self.gaps <= 3).sum()


@dataclass(frozen=True)
class Measures:
    table: Frame  # with the counts as numbers
    roles: dict[str, Role]
    series: list[CountSeries]
    renames: dict[str, str]  # from the table's names to those of `series`
    guessed: list[str]  # this and the next are as in `Reading`
    moving_rates: list[str]


def _thousands_or_fault(table: Frame, name: str, values: np.ndarray, broken: np.ndarray) -> str:
    row, odd = int(np.argmax(broken)), values[broken]
    advice = f"correct it or, if the column holds no counts, pass {role_option(name, Role.RATE)}"
    if _look_like_thousands(odd):
        advice = "if the point separates thousands, pass --decimal comma"
    return f"{table.source}, column `{name}`, row {row + 1}: {cell_text(values[row])} is not a whole count; {advice}"


def _look_like_thousands(fractions: np.ndarray) -> bool:
    """1.234 and 12.500, but not 0.41 or 1.2345."""
    with np.errstate(invalid="ignore"):
        has_three, has_two = (np.abs(fractions * scale - np.round(fractions * scale)) < 1e-6 for scale in (1000, 100))
    return bool(has_three.all() and not has_two.all() and ((fractions >= 1) & (fractions < 1000)).all())


def _values(table: Frame, name: str, needed: bool) -> np.ndarray | None:
    """None for a column with faults that is only carried along."""
    try:
        return numbers(table, name, counts=needed or says(name, *COUNTED, "level", "ward", "population"))
    except EpitkError:
        if needed:
            raise
        return None


def _by_name_alone(name: str) -> Verdict | None:
    if name in ("run", "time"):
        return Verdict(Role.CODE, "named as a simulator's own column")
    is_per_time = "per" in words(name) and says(name, "day", "week", "month")
    if says(name, "rate") and not is_per_time:
        return Verdict(Role.RATE, "named as a rate")
    if says(name, "mean") and says(name, *COUNTED, "new", "level", "ward"):
        return Verdict(Role.RATE, "named as an average")
    if says(name, "population") and not says(name, "covariate", *COUNTED):
        return Verdict(Role.POPULATION, "named as a population")
    if says(name, "covariate", "mean") and not says(name, *COUNTED):
        return Verdict(Role.OTHER, "named as a covariate")
    return None


def _fractional(table: Frame, name: str, values: np.ndarray, is_count: bool) -> Verdict | None:
    """None for whole numbers. A few fractions among counts are a fault."""
    broken = not_whole(values)
    if not broken.any():
        return None
    is_few = broken.sum() < 0.2 * (values > 0).sum()
    if is_count and (is_few or np.isinf(values).any() or _look_like_thousands(values[broken])):
        raise EpitkError(_thousands_or_fault(table, name, values, broken))
    if says(name, "level", "ward") and not is_count:
        return Verdict(Role.LEVEL, "named as a level; not whole, as a mean over days would be")
    if is_count:
        log.warning("`%s` is not whole, so it is taken as a rate and not as counts", name)
    return Verdict(Role.RATE if is_count or says(name, *MEASURED) else Role.OTHER, "not whole numbers")


def _unmeasured(name: str, moving: Behaviour) -> Verdict | None:
    """Whole numbers that count nothing, under a name that does not say otherwise."""
    if says(name, *MEASURED) or naming.is_count_name(name):
        return None
    if not moving.moves:
        return Verdict(Role.OTHER, "never changes" if len(moving.values) else "empty")
    if moving.moves > 4 and (np.diff(moving.values)[np.diff(moving.series) == 0] == 1).all():
        return Verdict(Role.CODE, "numbers the rows")
    return Verdict(Role.OTHER, "only 0 and 1") if np.isin(moving.values, (0, 1)).all() else None


def _paired(values: Mapping[str, np.ndarray], moving: Mapping[str, Behaviour], rows: Rows) -> dict[str, Verdict]:
    """Arithmetic outweighs any name. A table that was cleaned before is believed even where it is short."""
    pairs = find_pairs(values, rows.follows) if len(values) > 1 else {}
    own = {name: f"new_{name}" for name in values} | {f"cumulative_{name}": name for name in values}
    for total, new in own.items():
        if total in values and new in values and not agreement(values[total], values[new], rows.follows).differing:
            if total in pairs or not says(total, "level", "ward"):
                pairs[total] = new
    verdicts = {}
    for total, new in pairs.items():
        is_stock = moving[new].is_often_negative and not moving[total].fits_total and total not in naming.STANDARD
        is_stock = (is_stock or says(total, "level")) and not total.startswith("cumulative_")
        verdicts[new] = Verdict(Role.CHANGE if is_stock else Role.NEW, f"the rises of `{total}`")
        verdicts[total] = Verdict(Role.LEVEL if is_stock else Role.CUMULATIVE, f"rises by `{new}`")
    return verdicts


def _subject(name: str) -> set[str]:
    return {word for word in words(name) if not says(word, "cumulative", "total", "new", "change")}


def _has_inflow(name: str, others: Sequence[str]) -> bool:
    """As TOTAL_IN has NEW_IN."""
    inflows = [_subject(other) for other in others if says(other, "new", "change") and other != name]
    if says(name, "total") and not says(name, "cases", "outcome"):
        return any(inflow and inflow <= _subject(name) for inflow in inflows)
    return _subject(name) in inflows and (says(name, "total") or not says(name, *COUNTED))


def _setting(name: str, verdicts: Mapping[str, Verdict], moving: Mapping[str, Behaviour], rows: Rows) -> Setting:
    """Of the standard totals `confirmed` is the surest, so the others are no guide to it."""

    def is_guide(other: str, verdict: Verdict) -> bool:
        if other == name or verdict.refusal or (name == "confirmed" and other in naming.STANDARD):
            return False
        is_unsure = verdict.rival or plain_name(other) in ("deaths", "recovered")  # totals only by convention
        return verdict.role == Role.NEW or not is_unsure or name in naming.STANDARD

    guides = {other: verdict.role for other, verdict in verdicts.items() if is_guide(other, verdict)}
    totals, new = (list(guides.values()).count(role) for role in COUNTS)
    falling = [moving[other].falling for other, role in guides.items() if role == Role.NEW and other in moving]
    is_confirmed = "confirmed" in verdicts and verdicts["confirmed"].role == Role.CUMULATIVE
    return Setting(
        is_daily=rows.is_daily,
        has_gaps=bool((rows.gaps > 1).any()),
        beside_totals=totals >= max(new, 1),
        beside_new=new > totals,
        new_falling=float(np.median(falling)) if falling and totals else 0.0,
        beside_confirmed=is_confirmed and name != "confirmed",
        beside_named_new=any(says(other, "new") for other in verdicts if other != name),
        has_inflow=_has_inflow(name, list(verdicts)),
    )


def _judge_all(moving: Mapping[str, Behaviour], settled: dict[str, Verdict], rows: Rows) -> dict[str, Verdict]:
    """Twice over, so that a column whose own evidence is thin can lean on the others."""
    verdicts = dict.fromkeys(moving, Verdict(Role.OTHER, "")) | settled
    for _ in range(2):
        unsettled = (name for name in moving if name not in settled)
        verdicts |= {name: judge(name, moving[name], _setting(name, verdicts, moving, rows)) for name in unsettled}
    return verdicts


def _difference(total: str, new: str, found: Agreement) -> str:
    return (
        f"`{new}` differs from the rises of `{total}` in {found.differing:,} of {found.rows:,} rows, "
        f"by {100 * found.differing_sum:.3g}% of their sum"
    )


def _checked(
    named: naming.Named, values: Mapping[str, np.ndarray], rows: Rows, stated: Stated, findings: Findings
) -> CountSeries:
    """Where a total and its new counts are both given, they should agree."""
    total, new = named.given_total, named.given_new
    series = replace(named.series, is_stated=total in stated.counts or new in stated.counts)
    if total is None or new is None or not (found := agreement(values[total], values[new], rows.follows)).differing:
        return series
    if new in stated.roles or 1 - found.share > _SMALL_SHARE or found.differing_sum > _SMALL_SHARE:
        log.warning("%s; both are kept as given", _difference(total, new, found))
        return replace(series, new_stands=True)
    findings.column(new, Role.NEW, f"made to agree with `{total}`", pin="")  # to state it would keep it as given
    log.warning(
        "%s, and is made to agree; %s keeps it as given", _difference(total, new, found), settling(new, Role.NEW)
    )
    return series


def _warn_of_others(named: Sequence[naming.Named], values: Mapping[str, np.ndarray], rows: Rows) -> None:
    """A total and new counts that are each cleaned alone may still be of one thing, by their names or their values."""
    totals = {one.given_total: one.series.new for one in named if one.given_total and not one.given_new}
    news = [one.given_new for one in named if one.given_new and not one.given_total]
    pairs = find_pairs({name: values[name] for name in [*totals, *news]}, rows.follows) if totals and news else {}
    for total, new in itertools.product(totals, news):
        is_namesake = _subject(total) == _subject(new) and _subject(new)
        is_free = total not in pairs and new not in pairs.values()
        is_partner = pairs.get(total) == new or (is_free and partly_agree(values[total], values[new], rows.follows))
        if is_partner or is_namesake:
            if (found := agreement(values[total], values[new], rows.follows)).differing:
                difference = _difference(total, new, found)
                log.warning("%s; both are kept as given, and `%s` holds the rises", difference, totals[total])


def _tell(
    verdicts: Mapping[str, Verdict],
    moving: Mapping[str, Behaviour],
    named: Sequence[naming.Named],
    renames: Mapping[str, str],
) -> None:
    totals = [n.given_total for n in named if n.given_total]
    news = [n.given_new for n in named if n.given_new and not n.given_total]
    for kind, names in (("cumulative", totals), ("new", news)):
        shown = [
            f"`{n}`" + (f" (now `{renames[n]}`)" if plain_name(n) != plain_name(renames[n]) else "") for n in names
        ]
        if shown:
            log.info("took %s as %s counts", enumerate_names(shown), kind)
    if rest := [name for name in verdicts if name not in (*renames, *naming.DERIVED, "population")]:
        shown = [f"{name} ({verdicts[name].role})" for name in rest]
        log.info(
            "carrying %s along unchanged; --cumulative NAME or --new NAME has one cleaned", enumerate_names(shown, 4)
        )
    doubts: dict[tuple[Role, Role], list[str]] = {}
    for name in renames:
        if (rival := verdicts[name].rival) and moving[name].values.any():  # all readings of zeros are alike
            doubts.setdefault((verdicts[name].role, rival), []).append(name)
    for (role, rival), names in doubts.items():
        log.warning(
            "%s could be %s, and is taken as %s (%s); if it is not, pass %s",
            "each of " * (len(names) > 1) + enumerate_names((f"`{name}`" for name in names), 6),
            " or ".join(_SHOWN[one] for one in sorted((role, rival), key=list(Role).index)),
            _SHOWN[role],
            settling(names[0], role),
            " or ".join(settling(names[0], one) for one in dict.fromkeys([rival, Role.LEVEL])),
        )


def _first_look(
    table: Frame, numeric: Sequence[str], rows: Rows, stated: Stated, value: str | None
) -> tuple[dict[str, Verdict], dict[str, np.ndarray]]:
    """The roles that need no more than a look, and the columns of whole numbers, in the order of `rows`."""
    verdicts, whole = {}, {}
    for name in numeric:
        told = stated.roles.get(name)
        verdict = Verdict(told, "stated") if told else _by_name_alone(name)
        is_count = told in COUNTS or (not verdict and (name == value or naming.is_count_name(name)))
        values = _values(table, name, needed=is_count or told in ADDITIVE)
        if values is None:
            verdict = verdict or Verdict(Role.OTHER, "not all numbers")
        else:
            if told in COUNTS and (broken := not_whole(values)).any():
                raise EpitkError(_thousands_or_fault(table, name, values, broken))
            verdict = verdict or _fractional(table, name, values, is_count)
            if told in COUNTS or not verdict:
                whole[name] = values[rows.order]
        if verdict:
            verdicts[name] = verdict
    return verdicts, whole


def _verdicts(
    table: Frame, numeric: Sequence[str], rows: Rows, stated: Stated, value: str | None
) -> tuple[dict[str, Verdict], dict[str, np.ndarray], dict[str, Behaviour]]:
    """Each column's role; and for those of whole numbers, their values in the order of `rows` and how they move."""
    verdicts, whole = _first_look(table, numeric, rows, stated, value)
    moving = {name: Behaviour.of(values, rows.series) for name, values in whole.items()}
    idle = {name: found for name in whole if name != value and (found := _unmeasured(name, moving[name]))}
    if len(idle) == len(whole) and len(verdicts) == 0:  # something must be what the table counts
        idle = {name: found for name, found in idle.items() if found.evidence == "empty"}
    verdicts = _judge_all(moving, idle | _paired(whole, moving, rows) | verdicts, rows)
    if not any(verdict.role in COUNTS for verdict in verdicts.values()):
        for name, verdict in verdicts.items():
            if verdict.rival == Role.NEW and not rows.is_daily:
                verdicts[name] = Verdict(Role.NEW, f"{moving[name]}; the table has no other counts", Role.LEVEL)
    return {name: verdicts[name] for name in numeric}, whole, moving


def _counts_to_clean(
    verdicts: Mapping[str, Verdict], moving: Mapping[str, Behaviour], stated: Stated
) -> dict[str, bool]:
    """What may well be a level is better carried along than summed, where the table has surer counts."""
    roles = {name: verdict.role for name, verdict in verdicts.items()}
    if any(verdict.role in COUNTS and verdict.rival != Role.LEVEL for verdict in verdicts.values()):
        for name in moving:
            is_guess = (roles[name], verdicts[name].rival) == (Role.NEW, Role.LEVEL)
            if (
                is_guess
                and moving[name].moves >= 12
                and not moving[name].jumps_back
                and not says(name, *COUNTED, "ward", "tally")
            ):
                del roles[name]
    unsettled = [name for name in moving if verdicts[name].refusal or not moving[name].moves]
    return naming.counts_to_clean(roles, stated.counts, unsettled)


def _guessed(verdicts: Mapping[str, Verdict]) -> list[str]:
    return [
        name for name, verdict in verdicts.items() if verdict.role in ADDITIVE and (verdict.rival or verdict.refusal)
    ]


def _moving_rates(table: Frame, verdicts: Mapping[str, Verdict], rows: Rows) -> list[str]:
    rates = {
        name: _values(table, name, needed=False) for name, verdict in verdicts.items() if verdict.role == Role.RATE
    }
    return [
        name for name, values in rates.items() if values is None or Behaviour.of(values[rows.order], rows.series).moves
    ]


def carried_measures(table: Frame, numeric: Sequence[str], rows: Rows, stated: Stated) -> Measures:
    """Of columns that are not to be cleaned, such as those joined from another table."""
    verdicts, _, _ = _verdicts(table, numeric, rows, stated, value=None)
    roles = {name: verdict.role for name, verdict in verdicts.items()}
    rates = _moving_rates(table, verdicts, rows)
    return Measures(table, roles, series=[], renames={}, guessed=_guessed(verdicts), moving_rates=rates)


def find_measures(
    table: Frame, numeric: Sequence[str], rows: Rows, stated: Stated, findings: Findings, value: str | None
) -> Measures:
    """`value` is the column that a wide table's cells went into."""
    verdicts, whole, moving = _verdicts(table, numeric, rows, stated, value)
    roles = {name: verdict.role for name, verdict in verdicts.items()}
    chosen = _counts_to_clean(verdicts, moving, stated)
    for name, verdict in verdicts.items():
        pin = settling(name, verdict.role) if name in stated.counts else None
        if verdict.role in COUNTS and name not in chosen and (verdict.rival or verdict.refusal):
            pin = ""  # it is carried along for the doubt, and would be cleaned without it
        findings.column(name, verdict.role, verdict.evidence, pin)
        if verdict.refusal and (name in chosen or naming.is_count_name(name) or not chosen):
            findings.refuse(verdict.refusal)
        if name in chosen and verdict.role == Role.NEW and name not in stated.roles:
            if count := moving[name].series_that_only_rise():
                log.warning("`%s` is taken as new counts, but never falls in %d series; are those totals?", name, count)
    named = naming.name_series(roles, chosen, stated.counts, list(table))
    series = [_checked(one, whole, rows, stated, findings) for one in named]
    _warn_of_others(named, whole, rows)
    renames = {one.given_total: one.series.total for one in named if one.given_total}
    renames |= {one.given_new: one.series.new for one in named if one.given_new}
    if not findings.refusals:
        _tell(verdicts, moving, named, renames)
    guessed = [name for name in _guessed(verdicts) if name not in chosen]
    table = table.assign({name: numbers(table, name, counts=True) for name in chosen})
    return Measures(table, roles, series, renames, guessed, _moving_rates(table, verdicts, rows))
