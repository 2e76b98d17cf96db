"""The outage of moving terminals in two ways that share no code with the package.

Both take a scenario's fields. Plain simulation serves any of them, but only for frequent losses.
With Chase combining and no relay, the sum of SNRs is a quadratic form in Gaussian variables, whose
Laplace transform can be inverted at any depth.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy.special import j0, logsumexp

Fields: TypeAlias = dict[str, Any]

LIGHT_M_S = 299_792_458.0
# Phases between a report and the line of sight, and the nodes of the path of inversion.
PHASES, PANELS, NODES = 96, 26, 8
# Two paths that lean left by these slopes must agree so closely.
SLOPES, AGREEMENT = (0.25, 0.45), 1e-4


def correlation(fields: Fields) -> np.ndarray:
    """Of the scattered amplitude, at the report (if there is one) and then at each round."""
    times_ms = fields.get("rtt_ms", 1) * np.arange(fields["rounds"])
    if "report_snr_db" in fields:
        times_ms = np.r_[-fields["report_age_ms"], times_ms]
    apart_s = np.subtract.outer(times_ms, times_ms) / 1000
    if "rho" in fields:
        return np.where(apart_s == 0, 1, np.sqrt(fields["rho"]))
    doppler_hz = fields["speed_kmh"] / 3.6 * fields["carrier_ghz"] * 1e9 / LIGHT_M_S
    return j0(2 * np.pi * doppler_hz * apart_s)


def gaussians(fields: Fields, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direct link's 2m real amplitudes: their covariance, and means (phases, 2, rounds)."""
    k = _k_factor(fields)
    covariance = correlation(fields) / (2 * fields["m"] * (1 + k))
    sight = np.sqrt(k / (1 + k))
    means = np.zeros((len(phase), 2, fields["rounds"]))
    means[:, 0] = sight
    if "report_snr_db" in fields:
        seen = _reported(fields) * np.stack([np.cos(phase), np.sin(phase)], axis=1) - [sight, 0]
        regression = covariance[0, 1:] / covariance[0, 0]
        means += seen[:, :, None] * regression
        covariance = covariance[1:, 1:] - np.outer(regression, covariance[0, 1:])
    snr = 10 ** (fields["snr_db"] / 10)
    return covariance * snr, means * np.sqrt(snr)


def draw(fields: Fields, packets: int, rng: np.random.Generator) -> list[np.ndarray]:
    """What each round adds at a receiver, (rounds, packets) for each link."""
    links = [fields]
    if "gain_sr_db" in fields:
        plain = {k: v for k, v in fields.items() if not k.startswith(("report", "rice"))}
        links += [
            plain | {"snr_db": fields["snr_db"] + fields[f"gain_{name}_db"]}
            for name in ("sr", "rd")
        ]
    snrs = []
    for link in links:
        kappa = _concentration(link)
        phase = rng.vonmises(0, kappa, packets) if kappa else np.zeros(1)
        covariance, means = gaussians(link, phase)
        variance, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(variance.clip(0))
        snr = 0
        for process in range(round(2 * link["m"])):
            mean = means[:, process].T if process < 2 else 0
            snr += (mean + root @ rng.standard_normal((link["rounds"], packets))) ** 2
        snrs.append(snr if fields["combining"] == "chase" else np.log2(1 + snr))
    return snrs


def needed(fields: Fields, rate: Any) -> Any:
    return np.expm1(rate * np.log(2)) if fields["combining"] == "chase" else rate


def played(links: list[np.ndarray], need: float) -> np.ndarray:
    """The share of the packets that is undecoded after each round."""
    held = 0
    at_relay = np.zeros(links[0].shape[1])
    shares = []
    for sent, direct in enumerate(links[0]):
        if len(links) == 1:
            held = held + direct
        else:
            held = held + np.where(at_relay >= need, links[2][sent], direct)
            at_relay = at_relay + links[1][sent]
        shares.append(np.mean(held < need))
    return np.array(shares)


def chase_outage(fields: Fields, rates: np.ndarray, rounds: int) -> np.ndarray:
    """After so many rounds, at each rate; NaN where the inversion is not sure of itself."""
    kappa = _concentration(fields)
    phase = (np.arange(PHASES) + 0.5) * np.pi / PHASES if kappa else np.zeros(1)
    log_probability = kappa * np.cos(phase) - logsumexp(kappa * np.cos(phase))
    covariance, means = gaussians(fields, phase)
    variance, axes = np.linalg.eigh(covariance[:rounds, :rounds])
    variance = variance.clip(0)
    power = ((means[..., :rounds] @ axes) ** 2).sum(axis=1)
    need = needed(fields, rates)[:, None]

    def log_integrand(s: np.ndarray) -> np.ndarray:
        """ln of E[exp(-s Σγ)] exp(s need) / s."""
        spread = 1 + 2 * s[..., None] * variance
        steady = log_probability - (s[..., None] / spread) @ power.T
        top = steady.real.max(axis=-1, keepdims=True)
        mixed = top[..., 0] + np.log(np.exp(steady - top).sum(axis=-1))
        return s * need - np.log(s) - fields["m"] * np.log(spread).sum(axis=-1) + mixed

    # The saddle is the least value on the real axis.
    saddle = 1e3 / need
    for reach in (12, 1, 0.1, 0.01):
        tried = saddle * np.exp(np.linspace(-reach, reach, 25))
        saddle = np.take_along_axis(tried, log_integrand(tried).argmin(axis=1)[:, None], axis=1)
    edges = np.r_[0, np.geomspace(1e-3, 1e3, PANELS)]
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    half = np.diff(edges)[:, None] / 2
    along = (edges[:-1, None] + half * (nodes + 1)).ravel()
    weights = (half * weights).ravel()

    def inverted(slope: float) -> np.ndarray:
        """The integral along the ray that leaves the saddle upward, leaning left by `slope`."""
        step = saddle * (1j - slope)
        return (np.exp(log_integrand(saddle + step * along)) * step).imag @ weights / np.pi

    with np.errstate(over="ignore", invalid="ignore"):
        one, other = map(inverted, SLOPES)
        sure = np.abs(one - other) <= AGREEMENT * np.abs(one) + 1e-30
    # Chernoff's bound settles the far tail.
    negligible = (log_integrand(saddle) + np.log(saddle))[:, 0] < -70
    return np.where(negligible, 0, np.where(sure, one.clip(0, 1), np.nan))


def delivered(rate: Any, outage: np.ndarray, nack_error: float) -> tuple[Any, Any]:
    """The share of the packets that is lost and the LTAT, from the outage (..., rounds)."""
    lost, rounds, heard = 0.0, 1.0, 1.0
    for undecoded in np.moveaxis(outage, -1, 0)[:-1]:
        lost = lost + heard * nack_error * undecoded
        heard = heard * (1 - nack_error)
        rounds = rounds + heard * undecoded
    lost = lost + heard * outage[..., -1]
    return lost, rate * (1 - lost) / rounds


def _k_factor(fields: Fields) -> float:
    return 10 ** (fields.get("rice_k_db", -np.inf) / 10)


def _reported(fields: Fields) -> float:
    return 10 ** ((fields["report_snr_db"] - fields["snr_db"]) / 20)


def _concentration(fields: Fields) -> float:
    """Given its size, a Rician amplitude has a von Mises phase."""
    k = _k_factor(fields)
    return 2 * _reported(fields) * np.sqrt(k * (1 + k)) if "report_snr_db" in fields else 0.0
