"""The role of one column of whole numbers, from how it moves. Its name is a hint, and its neighbours are another."""

from dataclasses import dataclass

from epitk.data.reading.behaviour import FEW_FALLS, LITTLE_LOST, Behaviour
from epitk.data.reading.description import Role, option, role_option
from epitk.data.reading.naming import STANDARD, is_count_name
from epitk.data.reading.words import COUNTED, says
from epitk.tables.frame import plain_name

# Beside FEW_FALLS, the share of its steps in which any total may fall:
_RARE_FALLS = 0.05  # so few that they themselves speak for a total
_MANY_FALLS = 0.25  # so many that they speak for new counts
_MOST_FALLS = 0.34  # the most that even a total's name can excuse
_UNLIKELY = 0.02  # that new counts rise so many times without a fall, if they fall as often as their neighbours


@dataclass(frozen=True)
class Verdict:
    role: Role
    evidence: str
    rival: Role | None = None  # another role that the evidence allows
    refusal: str = ""  # why the column cannot be cleaned, with the options that settle it


@dataclass(frozen=True)
class Setting:
    """What the rest of the table shows."""

    is_daily: bool
    has_gaps: bool
    beside_totals: bool  # the other counts are mostly totals
    beside_new: bool  # or mostly new
    new_falling: float  # in what share of their steps its new counts fall, if the table gives totals too
    beside_confirmed: bool  # a total of that name, as in the project's own tables
    beside_named_new: bool  # the table says "new" where it means it
    has_inflow: bool  # another column is named as this one's new counts, and they are not its rises


def settling(name: str, role: Role) -> str:
    """The option that gives a column this role."""
    return option(f"--{role}", name) if role in (Role.CUMULATIVE, Role.NEW) else role_option(name, role)


def _refused(name: str, moving: Behaviour, likelier: Role) -> Verdict:
    if moving.restarts:
        advice = (
            f"if it is a total that starts again from zero, pass {settling(name, Role.CUMULATIVE)} --negative restart"
        )
    else:
        advice = f"if it is a running total, pass {settling(name, Role.CUMULATIVE)}"
    advice += f"; if each row's count is new, {settling(name, Role.NEW)}"
    advice += f"; if it is the people in some state, {settling(name, Role.LEVEL)}"
    return Verdict(likelier, str(moving), refusal=f"`{name}` {moving}, which does not settle what it counts; {advice}")


def _named_new(name: str, moving: Behaviour) -> Verdict:
    if moving.cannot_be_counts:
        return _refused(name, moving, Role.CUMULATIVE)
    rival = Role.CUMULATIVE if moving.is_surely_total and moving.has_noise else None
    return Verdict(Role.NEW, f"named as new counts; {moving}", rival)


def _named_level(moving: Behaviour) -> Verdict:
    if moving.is_surely_total and moving.has_noise and moving.moves >= 100:
        return Verdict(Role.LEVEL, f"named as a level, though it {moving}", Role.CUMULATIVE)
    return Verdict(Role.LEVEL, f"named as a level; {moving}")


def _named_cumulative(name: str, moving: Behaviour) -> Verdict:
    loses_little = moving.lost <= LITTLE_LOST and (moving.falling <= _MOST_FALLS or moving.falls == 1)
    if loses_little or (moving.falling <= _RARE_FALLS and not moving.restarts):
        return Verdict(Role.CUMULATIVE, f"named as a running total; {moving}")
    return _refused(name, moving, Role.CUMULATIVE if moving.restarts else Role.LEVEL)


def _is_about_a_ward(name: str, moving: Behaviour, setting: Setting) -> bool:
    if not says(name, "ward") or says(name, "outcome", "event") or (says(name, "total") and moving.is_surely_total):
        return False
    is_sticky = setting.is_daily and moving.falls > 1 and moving.lingers
    return is_sticky or not (says(name, "cases") and is_count_name(name))  # `severe_cases` may be either


def _in_a_ward(moving: Behaviour, setting: Setting) -> Verdict:
    """`hospitalised` may be those who ever were, those who are, or those who came that day."""
    if moving.is_surely_total and moving.moves >= 30:
        return Verdict(Role.CUMULATIVE, str(moving), Role.LEVEL if moving.moves < 100 else None)
    if setting.has_inflow:
        return Verdict(Role.LEVEL, f"{moving}; not the sum of its own new counts")
    if setting.is_daily and moving.jumps_back:
        return Verdict(Role.NEW, f"{moving}, and jumps as counts of events do", Role.LEVEL)
    is_clear = setting.is_daily and moving.is_smooth
    return Verdict(Role.LEVEL, f"named for people in hospital; {moving}", None if is_clear else Role.NEW)


def _rising(name: str, moving: Behaviour, setting: Setting) -> Verdict:
    """It could be a total, but so could new counts while an outbreak grows."""
    if moving.declines and not says(name, *COUNTED, "total") and not is_count_name(name):
        return Verdict(Role.LEVEL, f"{moving}, several times running", Role.CUMULATIVE)
    if moving.is_surely_total:
        is_named = says(name, "total") or plain_name(name) in STANDARD
        return Verdict(Role.CUMULATIVE, str(moving), None if is_named or moving.chances >= 20 else Role.NEW)
    if says(name, "total"):
        return Verdict(Role.CUMULATIVE, f"named as a total; {moving}", None if moving.moves >= 10 else Role.NEW)
    if setting.beside_new and moving.moves < 30:
        if not moving.falls and (1 - setting.new_falling) ** moving.moves < _UNLIKELY:
            return Verdict(Role.CUMULATIVE, f"{moving}, while the table's new counts often do", Role.NEW)
        return Verdict(Role.NEW, f"{moving}, which tells little; the other counts are new", Role.CUMULATIVE)
    if plain_name(name) in STANDARD:
        return Verdict(Role.CUMULATIVE, f"a total by convention; {moving}")
    if setting.has_gaps and not setting.beside_totals and (moving.values == 1).all():
        return Verdict(Role.NEW, "1 in every row", Role.CUMULATIVE)
    is_tally = says(name, "tally") or not setting.is_daily
    if moving.longest < 8 and is_tally and not is_count_name(name) and not setting.beside_totals:
        return Verdict(Role.NEW, f"{moving}, which tells little; such tables mostly give new counts", Role.CUMULATIVE)
    if moving.falling > _RARE_FALLS and moving.lost > 0.02 and not moving.is_smooth and moving.longest >= 10:
        return _refused(name, moving, Role.CUMULATIVE)
    return Verdict(Role.CUMULATIVE, str(moving), Role.NEW)


def _revised_total(name: str, moving: Behaviour, setting: Setting) -> Verdict | None:
    """A total may be over the budget, if its name, its neighbours or its smoothness speak for it."""
    is_standard = plain_name(name) in STANDARD
    if setting.beside_confirmed and is_standard and (moving.falling <= _MOST_FALLS or moving.falls < 4):
        return Verdict(Role.CUMULATIVE, f"a total by convention, as `confirmed` is; {moving}")
    if moving.restarts or (setting.beside_new and moving.moves < 30 and not says(name, "total")):
        return None
    if is_standard:
        is_few = moving.falling <= _MOST_FALLS or moving.falls < 4
        believed = is_few and (moving.lost <= LITTLE_LOST or (name == "confirmed" and moving.falls == 1))
    else:
        is_few = says(name, "total") and moving.falling <= _MOST_FALLS
        believed = is_few and moving.lost <= (LITTLE_LOST if moving.falls == 1 else 0.02)
    if believed:
        return Verdict(
            Role.CUMULATIVE, f"named as a total; {moving}", Role.NEW if moving.falling > _MANY_FALLS else None
        )
    is_backed = moving.is_smooth or moving.falling <= _RARE_FALLS or setting.beside_totals
    may_lose = 0.6 if is_standard and setting.beside_totals else 0.25
    if moving.falling <= FEW_FALLS and is_backed and moving.lost <= may_lose:
        return Verdict(Role.CUMULATIVE, f"{moving}, which is seldom", Role.NEW)
    return None


def _wavering(name: str, moving: Behaviour, setting: Setting) -> Verdict:
    """It falls too often for a total. People who stay make a smoother curve than events do."""
    if setting.has_inflow:
        return Verdict(Role.LEVEL, f"{moving}; not the sum of its own new counts")
    is_sticky = (moving.is_smooth and moving.has_noise) or (setting.is_daily and moving.lingers)
    if says(name, *COUNTED) or (is_count_name(name) and not says(name, "total")):
        if setting.is_daily and setting.beside_totals and moving.keeps_direction:
            return Verdict(Role.LEVEL, f"{moving}, in long runs; the other counts are totals", Role.NEW)
        if setting.is_daily and moving.is_surely_smooth and moving.has_noise:
            return Verdict(Role.NEW, f"{moving}, though more smoothly than counts of events do", Role.LEVEL)
        is_too_short = setting.beside_totals and not moving.lost and moving.moves < 10  # a total of 1, corrected to 0
        return Verdict(Role.NEW, str(moving), Role.CUMULATIVE if moving.falling < _MANY_FALLS or is_too_short else None)
    if says(name, "total") and setting.beside_named_new:
        return Verdict(Role.LEVEL, f"{moving}; not named as the table's new counts are", Role.NEW)
    if is_sticky and (setting.beside_new or setting.beside_totals) and plain_name(name) != "total":
        return Verdict(Role.LEVEL, f"{moving}, and too smoothly for counts of events", Role.NEW)
    is_named = says(name, "tally") or (says(name, "total") and not setting.beside_totals)
    is_clear = (
        (is_named and not is_sticky) or plain_name(name) == "total" or (moving.jumps_back and moving.moves >= 100)
    )
    return Verdict(Role.NEW, str(moving), None if is_clear else Role.LEVEL)


def judge(name: str, moving: Behaviour, setting: Setting) -> Verdict:
    if moving.is_often_negative or (says(name, "change") and says(name, "level", "ward") and (moving.values < 0).any()):
        is_named = says(name, "change", "new", *COUNTED)
        return Verdict(Role.CHANGE if is_named else Role.OTHER, "often negative, as no count is")
    if says(name, "rolling") and setting.is_daily:
        return Verdict(Role.LEVEL, "named as a sum over several days")
    if says(name, "cumulative"):
        return _named_cumulative(name, moving)
    if says(name, "change") or (says(name, "new") and not (says(name, "total") and moving.is_surely_total)):
        return _named_new(name, moving)
    if says(name, "level"):
        return _named_level(moving)
    if _is_about_a_ward(name, moving, setting):
        return _in_a_ward(moving, setting)
    if moving.fits_total:
        return _rising(name, moving, setting)
    if revised := _revised_total(name, moving, setting):
        return revised
    is_total_name = says(name, "total") or (plain_name(name) in STANDARD and not setting.beside_new)
    is_seldom = moving.falls <= FEW_FALLS * moving.moves or (moving.falling <= FEW_FALLS and is_count_name(name))
    if is_seldom or (is_total_name and moving.falling <= _MANY_FALLS and moving.moves < 30):
        return _refused(name, moving, Role.CUMULATIVE if moving.restarts else Role.NEW)
    return _wavering(name, moving, setting)
