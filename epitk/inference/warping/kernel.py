"""A density in warped coordinates. `warp.py` has the mathematics."""

import math
from typing import NamedTuple

from epitk.engine.kernel import Floats, Ints, Matrix, copy, fill, kernel, tail, workspace, zeros
from epitk.inference.density import Density, Point, log_density

# Below about this share of its value at the anchor, a bent parameter goes back to being a logarithm.
KNEE = 0.2
# Columns of `Tables.blocks`. Each block's rows end where the next one's begin.
FIRST_LATENT, FIRST_CURVE = range(2)
# Columns of `Tables.curves`. Knot k from the middle one lies UNIT sinh(k SPACING) from MIDDLE.
SCALE, FIRST_KNOT, KNOTS, MIDDLE_KNOT, MIDDLE, UNIT, SPACING = range(7)
CURVE_COLUMNS = 7
_NEAR_KNOTS = 4  # that a cubic goes by


class Tables(NamedTuple):
    anchor: Floats
    powers: Floats  # of each coordinate's bend, or 0
    tails: Matrix  # the unit by which each coordinate's tail is drawn in, below the anchor and above; or 0
    blocks: Matrix
    latent: Ints  # block after block
    basis: Matrix  # for each of those, its row of V
    axes: Matrix  # and of V transposed
    curves: Matrix  # one for each block and scale
    shifts: Matrix  # m at each knot of each curve
    log_widths: Matrix  # and the logarithm of s


class _Work(NamedTuple):
    shift: Floats  # these five are laid out like `Tables.latent`
    width: Floats
    say: Floats  # the sum that the shift is divided by
    move: Floats
    pull: Floats
    weights: Matrix  # of four knots of each curve, and then their slopes
    rows: Floats  # the first of those knots
    shifts: Matrix  # each curve's own
    precisions: Matrix
    bent: Floats
    stretch: Floats
    stretch_slope: Floats


@workspace
def _new_work(tables: Tables) -> _Work:
    n, size, curves, widest = len(tables.latent), len(tables.anchor), len(tables.curves), tables.basis.shape[1]
    return _Work(
        shift=zeros(n),
        width=zeros(n),
        say=zeros(n),
        move=zeros(n),
        pull=zeros(n),
        weights=zeros(curves, 2 * _NEAR_KNOTS),
        rows=zeros(curves),
        shifts=zeros(curves, widest),
        precisions=zeros(curves, widest),
        bent=zeros(size),
        stretch=zeros(size),
        stretch_slope=zeros(size),
    )


@kernel
def extra_say(precision: float) -> float:
    """Of a curve that sharpens a coordinate by this factor. Near 1 it has none, and then about that factor."""
    return (precision - 1) * (precision - 1) / (precision + 3)


@kernel
def _add(total: Floats, weight: float, row: Floats, size: int) -> None:
    for i in range(size):
        total[i] += weight * row[i]


@kernel
def _weigh_knots(curve: Floats, scale: float, weights: Floats) -> int:
    """By Catmull and Rom's cubic. The first three knots are the same and so are the last, so it ends level."""
    distance = (scale - curve[MIDDLE]) / curve[UNIT]
    place = min(max(curve[MIDDLE_KNOT] + math.asinh(distance) / curve[SPACING], 1.0), curve[KNOTS] - 2)
    before = min(int(place), int(curve[KNOTS]) - 3)
    a = place - before
    weights[0], weights[1] = a * (-0.5 + a * (1 - 0.5 * a)), 1 + a * a * (-2.5 + 1.5 * a)
    weights[2], weights[3] = a * (0.5 + a * (2 - 1.5 * a)), a * a * (-0.5 + 0.5 * a)
    weights[4], weights[5] = -0.5 + a * (2 - 1.5 * a), a * (-5 + 4.5 * a)
    weights[6], weights[7] = 0.5 + a * (4 - 4.5 * a), a * (-1 + 1.5 * a)
    for k in range(_NEAR_KNOTS, 2 * _NEAR_KNOTS):
        weights[k] /= curve[SPACING] * curve[UNIT] * math.sqrt(1 + distance * distance)
    return int(curve[FIRST_KNOT]) + before - 1


@kernel
def _place_block(tables: Tables, block: int, position: Floats, work: _Work) -> float:
    """Gives the logarithm of the Jacobian."""
    first = int(tables.blocks[block, FIRST_LATENT])
    size = int(tables.blocks[block + 1, FIRST_LATENT]) - first
    shift, width, move = tail(work.shift, first), tail(work.width, first), tail(work.move, first)
    say = tail(work.say, first)
    for c in range(int(tables.blocks[block, FIRST_CURVE]), int(tables.blocks[block + 1, FIRST_CURVE])):
        scale = work.bent[int(tables.curves[c, SCALE])]
        row = _weigh_knots(tables.curves[c], scale, work.weights[c])
        work.rows[c] = row
        own_shift = work.shifts[c]
        precision = work.precisions[c]  # which holds log s, until it is turned into 1 / s^2
        for k in range(_NEAR_KNOTS):
            _add(own_shift, work.weights[c, k], tables.shifts[row + k], size)
            _add(precision, work.weights[c, k], tables.log_widths[row + k], size)
        _add(width, 1.0, precision, size)
        for i in range(size):
            precision[i] = math.exp(-2 * precision[i])
        for i in range(size):
            say[i] += extra_say(precision[i])
            shift[i] += own_shift[i] * (1 + extra_say(precision[i]))
    log_jacobian = 0.0
    for i in range(size):
        log_jacobian += width[i]
        width[i] = math.exp(width[i])
        say[i] += 1
        shift[i] /= say[i]
        _add(move, shift[i] + width[i] * position[tables.latent[first + i]], tables.axes[first + i], size)
    for i in range(size):
        work.bent[tables.latent[first + i]] = tables.anchor[tables.latent[first + i]] + move[i]
    return log_jacobian


@kernel
def _pull_block(tables: Tables, block: int, point: Point, work: _Work) -> None:
    """Turn the block's part of the gradient, and add to its scales' what goes through it."""
    first = int(tables.blocks[block, FIRST_LATENT])
    size = int(tables.blocks[block + 1, FIRST_LATENT]) - first
    latent, pull = tail(tables.latent, first), tail(work.pull, first)
    along_log_width = tail(work.move, first)  # which is no longer needed, and serves as room
    for i in range(size):
        _add(pull, point.gradient[latent[i]], tables.basis[first + i], size)
    for i in range(size):
        point.gradient[latent[i]] = pull[i] * work.width[first + i]
        along_log_width[i] = 1 + point.gradient[latent[i]] * point.position[latent[i]]
    for c in range(int(tables.blocks[block, FIRST_CURVE]), int(tables.blocks[block + 1, FIRST_CURVE])):
        row = int(work.rows[c])
        weights = tail(work.weights[c], _NEAR_KNOTS)  # their slopes along the scale
        total = 0.0
        for i in range(size):
            of_shift = of_width = 0.0
            for k in range(_NEAR_KNOTS):
                of_shift += weights[k] * tables.shifts[row + k, i]
                of_width += weights[k] * tables.log_widths[row + k, i]
            p = work.precisions[c, i]
            of_say = -2 * p * of_width * (p - 1) * (p + 7) / ((p + 3) * (p + 3))
            of_shift = of_shift * (1 + extra_say(p)) + (work.shifts[c, i] - work.shift[first + i]) * of_say
            total += of_shift / work.say[first + i] * pull[i] + of_width * along_log_width[i]
        point.gradient[int(tables.curves[c, SCALE])] += total


@kernel
def _straighten(tables: Tables, work: _Work) -> float:
    """From bent coordinates to logarithms, in place. Gives the logarithm of the Jacobian."""
    fill(work.stretch, 1.0)
    log_jacobian, product = 0.0, 1.0
    for j in range(len(work.bent)):
        power = tables.powers[j]
        if power:
            v = (1 + power * (work.bent[j] - tables.anchor[j])) / KNEE
            small = math.exp(-abs(v))
            soft = max(v, 0.0) + math.log1p(small)  # log(1 + exp(v))
            rise = (1.0 if v > 0 else small) / (1 + small)  # its slope
            work.bent[j] = tables.anchor[j] + math.log(KNEE * soft) / power
            work.stretch[j] = rise / (KNEE * soft)
            work.stretch_slope[j] = power / KNEE * (1 - rise - rise / soft)
            product *= work.stretch[j]
            if not 1e-100 < product < 1e100:  # one logarithm serves many factors, so long as they fit a float
                log_jacobian += math.log(product)
                product = 1.0
    return log_jacobian + math.log(product)


@kernel
def _tail_of(tables: Tables, position: Floats, j: int) -> tuple[float, float]:
    """Its unit or 0, and how far out the position is."""
    distance = position[j] - tables.anchor[j]
    return tables.tails[j, 1 if distance > 0 else 0], distance


@kernel
def warped_density(tables: Tables, plain: Density, point: Point) -> float:
    work = _new_work(tables)
    copy(point.position, work.bent, len(work.bent))
    log_jacobian = 0.0
    for j in range(len(point.position)):
        unit, distance = _tail_of(tables, point.position, j)
        if unit:
            work.bent[j] = tables.anchor[j] + unit * math.sinh(distance / unit)
            log_jacobian += math.log(math.cosh(distance / unit))
        if not math.isfinite(work.bent[j]):  # it would pick no knot
            return -math.inf
    for block in range(len(tables.blocks) - 1):
        log_jacobian += _place_block(tables, block, point.position, work)
    log_jacobian += _straighten(tables, work)
    value = log_density(plain, work.bent)
    if value > -math.inf and len(point.gradient):
        for j in range(len(point.gradient)):
            point.gradient[j] = plain.point.gradient[j] * work.stretch[j] + work.stretch_slope[j]
        for block in range(len(tables.blocks) - 1):
            _pull_block(tables, block, point, work)
        for j in range(len(point.gradient)):
            unit, distance = _tail_of(tables, point.position, j)
            if unit:
                point.gradient[j] = point.gradient[j] * math.cosh(distance / unit) + math.tanh(distance / unit) / unit
    return value + log_jacobian
