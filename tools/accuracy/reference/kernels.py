"""The inner loops: reading a piecewise polynomial, and one point of a convolution.

A table has a row per piece, ascending: its right end, its middle, 1 / its half width, and its
TERMS coefficients by rising power. It gives the log density of u = ln x.
"""

import math

import numpy as np
from numba import njit

# Coefficients per piece: more make fewer pieces, and each reading dearer.
TERMS = 16
# Terms this many nats below the largest are left out of an integral.
CUTOFF = 24.0
MAX_NODES = 20_000
# A tolerance holds in full down to this depth in nats (1e-15); below, it widens e-fold every so
# many nats, which still leaves 1e-60 with four digits.
EXACT_DEPTH, LOOSENING = 35.0, 14.0
# No sum is accepted with more ripple than this, at any depth.
COARSEST_RIPPLE = 0.01


@njit(cache=True)
def slack(depth):
    """The factor on a tolerance for a density of exp(-depth)."""
    return math.exp(min(max(depth - EXACT_DEPTH, 0) / LOOSENING, 12))


@njit(cache=True, inline="always", fastmath={"contract"})
def _read(table, piece, u):
    """The value at u, and the piece that holds it; the search starts from `piece`."""
    while u > table[piece, 0]:
        piece += 1
    while piece > 0 and u <= table[piece - 1, 0]:
        piece -= 1
    z = (u - table[piece, 1]) * table[piece, 2]
    square, even, odd = z * z, 0.0, 0.0
    for power in range(TERMS - 2, -1, -2):
        even = even * square + table[piece, 3 + power]
        odd = odd * square + table[piece, 4 + power]
    return even + z * odd, piece


@njit(cache=True)
def read(table, u):
    """The table's values at the points u, a vector."""
    values, piece = np.empty(len(u)), 0
    for i in range(len(u)):
        values[i], piece = _read(table, piece, u[i])
    return values


@njit(cache=True, inline="always")
def _ceiling(u, value, end, value_at_end, mode, top):
    """The most that a density with one peak reaches between u and `end`."""
    return top if min(u, end) <= mode <= max(u, end) else max(value, value_at_end)


@njit(cache=True)
def _trapezoid(f, g, peaks, u, centre, step, terms):
    """One sum for `convolve`: its log, its ripple, and the w of its largest term.

    The nodes w = centre + sinh(j step) run outward until nothing beyond them can matter. The
    ripple is the relative size of the terms' component with a period of three nodes. The sum's
    error is the component with a period of one node, which is about the ripple cubed, or less.
    """
    f_mode, f_top, g_mode, g_top = peaks
    f_at_u, f_piece = _read(f, 0, u)
    g_at_u, g_piece = _read(g, 0, u)
    top, top_w, first, last = -np.inf, centre, MAX_NODES, MAX_NODES - 1
    for side in (1, -1):
        ratio = math.exp(side * step)
        j, grow = (MAX_NODES, 1.0) if side == 1 else (MAX_NODES - 1, ratio)
        while True:
            if not 0 <= j < 2 * MAX_NODES:
                raise ArithmeticError("a convolution does not converge")
            w = centre + (grow - 1 / grow) / 2
            u_f = u + min(w, 0.0) - math.log(1 + math.exp(-abs(w)))
            u_g = u_f - w
            f_value, f_piece = _read(f, f_piece, u_f)
            g_value, g_piece = _read(g, g_piece, u_g)
            terms[j, 0], terms[j, 1] = f_value + g_value, (grow + 1 / grow) / 2
            first, last = min(first, j), max(last, j)
            if f_value + g_value > top:
                top, top_w = f_value + g_value, w
            elif f_value + g_value < top - CUTOFF:
                if side == 1:
                    rest = _ceiling(u_f, f_value, u, f_at_u, f_mode, f_top)
                    rest += g_value if u_g < g_mode else g_top
                else:
                    rest = _ceiling(u_g, g_value, u, g_at_u, g_mode, g_top)
                    rest += f_value if u_f < f_mode else f_top
                if rest < top - CUTOFF:
                    break
            j, grow = j + side, grow * ratio
    a = b = c = 0.0
    for j in range(first, last + 1):
        a, b, c = b, c, a + math.exp(terms[j, 0] - top) * terms[j, 1]
    ripple = math.sqrt(((a - b) ** 2 + (b - c) ** 2 + (c - a) ** 2) / 2) / (a + b + c)
    return top + math.log((a + b + c) * step), ripple, top_w


@njit(cache=True)
def convolve(f, g, peaks, u, rule, most_ripple, rarity):
    """The log density of ln(X + Y) at the points u, from the tables of ln X and ln Y.

    With w = ln(X / Y) it is the log of ∫ exp(f(u - ln(1 + e^-w)) + g(u - ln(1 + e^w))) dw.
    `peaks` is the mode and the height of f, then of g. `rule` is the centre and the step that
    served the point before, and is updated. The density is conditional on an event of
    probability exp(-rarity).
    """
    values, terms = np.empty(len(u)), np.empty((2 * MAX_NODES, 2))
    for i in range(len(u)):
        while True:
            values[i], ripple, rule[0] = _trapezoid(f, g, peaks, u[i], rule[0], rule[1], terms)
            allowed = min(most_ripple * slack(rarity - values[i]) ** 0.5, COARSEST_RIPPLE)
            if ripple <= allowed:
                break
            rule[1] *= 0.75 if ripple < 0.1 else 0.4
        if ripple < allowed / 30:
            rule[1] *= 1.1 if ripple > allowed / 1e4 else 1.3
    return values
