"""Transforms of the information Σ ln(1 + γ_l) that a link carries over its runs of rounds.

Given the common factor, the rounds are independent, so α(s) = E_T[Π_l φ_l(s | T)] with
φ_l(s | t) = E[(1 + γ_l)^-s | t]. These are the paper's inverse moments at complex order.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from harqopt._arrays import ComplexArray, FloatArray
from harqopt.analytics.exact import rules
from harqopt.analytics.exact.bessel import log_bessel
from harqopt.analytics.exact.contour import Contour, phasor_factors, phasors
from harqopt.analytics.exact.runs import Fading, Runs

# Weights further below their largest than this, in logs, are raised to it: exp stays fast.
LEAST_LOG = -120.0
# The log weight of a node beyond the cut, out of reach of any tilt.
CUT_OFF = -1e9


def information_runs(links: Fading, contours: list[Contour]) -> list[Runs]:
    """The transforms of each link's runs, on one contour for each link."""
    demands = rules.Demands.of(contours)
    quantile = rules.top_quantile(links.m, demands)
    factors = rules.factor_spacing(links, demands, quantile)
    log_t, log_share, t_slices = factors.rules()
    t = np.exp(log_t)
    m = np.repeat(links.m, [part.stop - part.start for part in t_slices])
    log_share += m * log_t - t - special.gammaln(m)

    # A round that repeats the one before it shares its transform.
    fresh = np.ones(links.noise.shape, dtype=bool)
    fresh[:, 1:] = (np.diff(links.noise) != 0) | (np.diff(links.gain) != 0)
    owner, round_ = np.nonzero(fresh)
    snrs, narrow_from = rules.snr_spacing(links, demands, quantile, factors.top, (owner, round_))
    log_snr, log_weight, snr_slices = snrs.rules()

    result, rule = [], -1
    for row, contour in enumerate(contours):
        nodes, weights = t[t_slices[row]], log_share[t_slices[row]]
        if not links.gain[row].any():
            nodes, weights = np.zeros(1), np.zeros(1)
        rounds: list[Runs] = []
        for column in range(links.noise.shape[1]):
            if not fresh[row, column]:
                rounds.append(rounds[-1])
                continue
            rule += 1
            law = float(links.m[row]), links.noise[row, column], links.gain[row, column]
            broad = int(nodes.searchsorted(narrow_from[rule]))
            parts = []
            if broad:
                grid = log_snr[snr_slices[rule]], log_weight[snr_slices[rule]]
                parts.append(_on_shared_nodes(*law, nodes[:broad], contour, *grid))
            if broad < len(nodes):
                reach = demands.fastest[row], demands.top_snr[row]
                parts.append(_on_own_nodes(*law, nodes[broad:], contour, *reach))
            rounds.append(parts[0] if len(parts) == 1 else _joined(parts))
        starts = range(len(rounds) if links.every_start[row] else 1)
        runs = [_average(rounds[start:], weights, len(rounds)) for start in starts]
        result.append(runs[0] if len(runs) == 1 else _joined(runs))
    return result


def _on_shared_nodes(
    m: float,
    noise: float,
    gain: float,
    t: FloatArray,
    contour: Contour,
    log_snr: FloatArray,
    log_weight: FloatArray,
) -> Runs:
    """φ(s | t) as one product of a matrix of densities and a matrix of waves."""
    snr = np.exp(log_snr)
    turns = np.log1p(snr) / contour.period
    amplitude, mean = np.sqrt(snr / noise), np.sqrt(t * (gain / noise))[:, None]
    density = log_bessel(m, 2 * mean * amplitude)
    offset = mean - amplitude
    offset *= offset
    density -= offset
    density += log_weight + m * (log_snr - math.log(noise)) - contour.tilt * turns
    scale = _exponentiate(density)
    spectrum = density @ phasors(-turns, contour.terms).view(float)
    return Runs(spectrum.view(complex), scale - math.lgamma(m))


def _on_own_nodes(
    m: float,
    noise: float,
    gain: float,
    t: FloatArray,
    contour: Contour,
    fastest: float,
    top_snr: float,
) -> Runs:
    """φ(s | t) by a Gauss-Hermite rule in the amplitude, around each density's own peak."""
    if noise == 0:
        snr, weight = gain * t[:, None], np.ones((len(t), 1))
    else:
        power = t[:, None] * (gain / noise)
        phase = fastest * float((noise * np.sqrt(2 * power) / (1 + noise * power)).max())
        score, log_weight = _hermite(math.ceil(6 + phase * (2.5 + phase / 2)))
        mean, centre = np.sqrt(power), np.sqrt(power + m - 0.5)
        step = score * np.sqrt((m + 2 * power) / (4 * (m + power)))
        amplitude, offset = centre + step, (m - 0.5) / (centre + mean) + step
        weight = log_bessel(m, 2 * mean * amplitude) + (2 * m - 1) * np.log(amplitude)
        weight += log_weight - offset * offset
        _exponentiate(weight)
        weight /= weight.sum(axis=1, keepdims=True)
        snr = noise * amplitude * amplitude
    turns = np.log1p(snr) / contour.period
    weight = np.where(snr <= top_snr, np.log(weight) - contour.tilt * turns, CUT_OFF)
    scale = _exponentiate(weight)
    coarse, fine = phasor_factors(-turns, contour.terms)
    coarse *= weight
    spectrum = coarse.transpose(1, 0, 2) @ fine.transpose(1, 2, 0)
    return Runs(spectrum.reshape(len(t), -1), scale)


def _average(rounds: list[Runs], log_share: FloatArray, length: int) -> Runs:
    """E_T of the products of the first 1, 2, ... rounds, padded to `length` runs."""
    share = np.cumsum([one.log_moment for one in rounds], axis=0) + log_share
    log_moment = np.zeros(length)
    log_moment[: len(rounds)] = _exponentiate(share)
    product = rounds[0].spectrum.copy()
    spectrum: ComplexArray = np.ones((length, product.shape[1]), dtype=complex)
    for index, one in enumerate(rounds):
        if index:
            product *= one.spectrum
        np.dot(share[index], product.view(float), out=spectrum[index].view(float))
    mass = spectrum[:, :1].real
    return Runs(spectrum * (1 / mass), log_moment + np.log(mass[:, 0]))


def _exponentiate(logs: FloatArray) -> FloatArray:
    """Replace each row by its exponential over its largest value; return that value's log."""
    scale: FloatArray = logs.max(axis=1)
    logs -= scale[:, None]
    np.exp(np.maximum(logs, LEAST_LOG, out=logs), out=logs)
    return scale


def _joined(parts: list[Runs]) -> Runs:
    spectra, log_moments = zip(*parts, strict=True)
    return Runs(np.concatenate(spectra), np.concatenate(log_moments))


@cache
def _hermite(count: int) -> tuple[FloatArray, FloatArray]:
    """Nodes for a standard normal variable, and the logs of their weights for plain dz."""
    score, weight = hermite_e.hermegauss(count)
    return score, np.log(weight) + score**2 / 2
