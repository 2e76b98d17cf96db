"""Fitting a `Receiver` to logged CRCs, by penalised likelihood.

The likelihood is that of each CRC given the packet's MCS, SINR and size. So it does not matter how
the scheduler chose the MCS from the SINRs, nor at what BLER an outer loop held the link. The loss's
roughness, and whether there is a floor, are chosen by the evidence in Laplace's approximation.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._distinct import distinct_rows, narrowed
from harqopt.analytics.modems.logged.prior import Prior
from harqopt.analytics.modems.logged.receiver import Decoding, PerMcs, Receiver, Shared, Waterfalls
from harqopt.analytics.modems.logged.reference import Reference

# Packets of one MCS are counted together within this step of the SINR above their nr threshold. It
# saves time on long logs, and is small beside the steepest waterfall's width of 0.1 dB.
SINR_STEP_DB = 0.05
# They must also lie within this step of the logarithms of their sizes and their waterfalls' widths.
LOG_STEP = 0.25
# The loss is tried with each of these roughnesses, from the roughest.
ROUGHNESSES = (9.0, 3.0, 1.0)
# The floor, or a smoother loss, must raise the logarithm of the evidence by this much. More would
# miss low floors, and less would invent some.
DECISIVE_EVIDENCE = 1.0
# Where none of this many expected failures came, a floor is absent at 95% confidence.
UNSEEN_FAILURES = 3.0
# A floor needs this many failures. Fewer may be mishaps, such as a missed grant, and would bar
# every low target. More would miss low floors.
MIN_FLOOR_FAILURES = 3
# The log is cut into this many stretches, which are taken to be independent of one another. More
# make the limits steadier, and allow only for shorter bursts.
STRETCHES = 64
# The search starts from the best of these losses, under a blur so wide that one of them is near.
_FIRST_LOSSES_DB = np.arange(-30.0, 31.0, 2.0)
_FIRST_BLUR_DB = 2.0
# It is repeated with so many stray packets, since a long lower tail may have stood in for them.
_SECOND_LOGIT_STRAY = -3.0
# No CRC counts as less likely than this, so that the likelihood stays finite.
_LEAST_PROBABILITY = 1e-10
# The search ends when a step gains less log-likelihood than this, or after so many steps.
_TOLERANCE, _MAX_STEPS = 1e-3, 200
# No parameter moves by more than this in a step, as the likelihood is far from quadratic.
_MAX_MOVE = 1.0
# A step that gains nothing is halved at most this often.
_MAX_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class Cells:
    """A log's packets, counted in n cells of one MCS, and of nearly one size and one SINR.

    Attributes:
        reference, sinr_db: the mean waterfall and SINR of each cell, (n,).
        packets, failures: its counts, (n,).
        packets_by_stretch, failures_by_stretch: those in each stretch of the log, (stretches, n).
    """

    reference: Reference
    sinr_db: FloatArray
    packets: FloatArray
    failures: FloatArray
    packets_by_stretch: csr_array
    failures_by_stretch: csr_array

    @classmethod
    def of(cls, formats: Reference, sent_as: IntArray, sinr_db: FloatArray, ack: BoolArray) -> Self:
        """From packets in the log's order. `sent_as` has each one's position among `formats`."""
        log_shape = np.column_stack([np.log(10) * formats.size[:, 0], np.log(formats.width_db)])
        traits = np.column_stack([formats.candidate, np.round(np.nan_to_num(log_shape) / LOG_STEP)])
        kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        step = np.round((sinr_db - formats.threshold_db[sent_as]) / SINR_STEP_DB).astype(np.float32)
        first, cell = distinct_rows([narrowed(kind)[sent_as], step])

        def mean(values: FloatArray) -> FloatArray:
            return np.bincount(cell, values) / np.bincount(cell)

        reference = replace(
            formats.take(sent_as[first]),
            threshold_db=mean(formats.threshold_db[sent_as]),
            width_db=mean(formats.width_db[sent_as]),
            size=np.column_stack([mean(measure[sent_as]) for measure in formats.size.T]),
        )
        bounds = np.ceil(np.arange(STRETCHES + 1) * len(ack) / STRETCHES).astype(np.int64)

        def by_stretch(counted: BoolArray) -> csr_array:
            stretches = (cell[start:end][counted[start:end]] for start, end in pairwise(bounds))
            counts = (np.bincount(cells, minlength=len(first)) for cells in stretches)
            return csr_array(vstack([csr_array(row.reshape(1, -1), dtype=float) for row in counts]))

        packets, failures = by_stretch(np.ones_like(ack)), by_stretch(~ack)
        totals = packets.sum(axis=0), failures.sum(axis=0)
        return cls(reference, mean(sinr_db), *totals, packets, failures)

    def decoding(self, receiver: Receiver) -> Decoding:
        return Decoding(Waterfalls(receiver, self.reference), self.sinr_db)

    def by_candidate(self, counts: FloatArray, candidates: int) -> FloatArray:
        """The sum of the cells' `counts` for each candidate of the rate set."""
        return np.asarray(np.bincount(self.reference.candidate, counts, candidates), float)

    def waterfall_failures(self, receiver: Receiver) -> FloatArray:
        """The failures of each cell that are due to its SINR, and not to the floor."""
        decoding = self.decoding(receiver)
        return self.failures * (1 - decoding.waterfalls.floor / _possible(decoding.bler))

    def log_likelihood(self, bler: FloatArray) -> float:
        bler = _possible(bler)
        successes = self.packets - self.failures
        return float(self.failures @ np.log(bler) + successes @ np.log1p(-bler))


@dataclass(frozen=True, eq=False)
class Fit:
    """The receiver that suits some cells best under a prior.

    Attributes:
        covariance: that of its parameters, if the packets are independent.
        burst_covariance: the same, from how the stretches of the log differ. It is the larger one
            where failures come in bursts, or where the link changes.
        evidence: the logarithm of the CRCs' probability under the prior.
        converged: whether the search came to an end.
    """

    receiver: Receiver
    prior: Prior
    covariance: FloatArray
    burst_covariance: FloatArray
    evidence: float
    converged: bool

    def deviation(self, gradient: csr_array) -> FloatArray:
        """The standard errors of n values with this `gradient`, by the worse covariance, (n,)."""
        dense = gradient.toarray()
        covariances = (self.covariance, self.burst_covariance)
        variances = [((dense @ covariance) * dense).sum(axis=1) for covariance in covariances]
        return np.asarray(np.sqrt(np.max(variances, axis=0)))


def fit_receiver(cells: Cells, rate: FloatArray, order: IntArray) -> Fit:
    """The fit for a rate set with these rates and modulation orders."""
    priors = [Prior.of(rate, order, roughness) for roughness in ROUGHNESSES]
    # The floor is in from the start, since without it a few failures would drag the waterfall.
    first = _maximise(cells, priors[0], _first_guess(cells, priors[0], len(rate)))
    second = _maximise(cells, priors[0], _second_guess(first))
    fits = [max(first, second, key=lambda fit: fit.evidence)]
    for prior in priors[1:]:
        fits.append(_maximise(cells, prior, fits[-1].receiver))
    best_evidence = max(fit.evidence for fit in fits)
    floored = next(fit for fit in fits if fit.evidence > best_evidence - DECISIVE_EVIDENCE)

    def with_floor_at(has_floor: BoolArray) -> Fit:
        return _maximise(cells, floored.prior, replace(floored.receiver, has_floor=has_floor))

    plain = with_floor_at(np.zeros(len(rate), dtype=bool))
    if floored.evidence < plain.evidence + DECISIVE_EVIDENCE:
        return plain
    on_the_floor = cells.failures.sum() - cells.waterfall_failures(floored.receiver).sum()
    if round(on_the_floor) < MIN_FLOOR_FAILURES:
        # The waterfalls stay as they are, since a fit without the floor bends them to reach these.
        receiver = replace(floored.receiver, has_floor=plain.receiver.has_floor)
        return replace(floored, receiver=receiver)
    has_floor = _shows_floor(cells, floored.receiver, rate)
    return floored if has_floor.all() else with_floor_at(has_floor)


def _first_guess(cells: Cells, prior: Prior, candidates: int) -> Receiver:
    usual_size = np.average(cells.reference.size, axis=0, weights=cells.packets)

    def with_loss(loss_db: float) -> Receiver:
        parameters = prior.mean.copy()
        parameters[PerMcs.LOSS_DB.positions(candidates)] = loss_db
        parameters[PerMcs.LOG_BLUR.positions(candidates)] = np.log(_FIRST_BLUR_DB)
        return Receiver(parameters, np.ones(candidates, dtype=bool), usual_size)

    guesses = map(with_loss, _FIRST_LOSSES_DB)
    return max(guesses, key=lambda guess: cells.log_likelihood(cells.decoding(guess).bler))


def _second_guess(first: Fit) -> Receiver:
    parameters = first.receiver.parameters.copy()
    parameters[Shared.LOGIT_STRAY] = _SECOND_LOGIT_STRAY
    parameters[Shared.LOG_LOWER_TAIL] = first.prior.mean[Shared.LOG_LOWER_TAIL]
    return replace(first.receiver, parameters=parameters)


def _shows_floor(cells: Cells, receiver: Receiver, rate: FloatArray) -> BoolArray:
    """The candidates that keep their floor: all, unless the lowest rates are seen to have none."""
    decoding = cells.decoding(receiver)
    failures = cells.by_candidate(cells.failures - cells.waterfall_failures(receiver), len(rate))
    chances = cells.by_candidate(cells.packets * (1 - decoding.waterfall_bler), len(rate))
    up_to_each = (rate <= rate[:, None]) @ failures
    is_clean = up_to_each < 1
    expected = chances[is_clean].sum() * failures.sum() / chances.sum()
    if expected < 1 + UNSEEN_FAILURES:
        return np.ones(len(rate), dtype=bool)
    return np.asarray(~is_clean)


def _maximise(cells: Cells, prior: Prior, receiver: Receiver) -> Fit:
    """Fisher scoring from `receiver`, in steps that are halved until they gain."""

    def objective(trial: Receiver) -> float:
        return cells.log_likelihood(cells.decoding(trial).bler) - prior.penalty(trial.parameters)

    value, gain = objective(receiver), np.inf
    for _ in range(_MAX_STEPS):
        scores, information = _scores_and_information(cells, receiver)
        slope = scores.sum(axis=0) - prior.precision @ (receiver.parameters - prior.mean)
        curvature = information + prior.precision
        if gain < _TOLERANCE:
            break
        step = np.linalg.solve(curvature, slope)
        step /= max(np.abs(step).max() / _MAX_MOVE, 1)
        gain = 0.0
        for halvings in range(_MAX_HALVINGS):
            trial = replace(receiver, parameters=receiver.parameters + step / 2**halvings)
            if (trial_value := objective(trial)) > value:
                receiver, value, gain = trial, trial_value, trial_value - value
                break

    covariance = np.asarray(np.linalg.inv(curvature), float)
    burst_covariance = covariance @ (scores.T @ scores + prior.precision) @ covariance
    evidence = value + np.linalg.slogdet(prior.precision @ covariance)[1] / 2
    return Fit(receiver, prior, covariance, burst_covariance, evidence, gain < _TOLERANCE)


def _scores_and_information(cells: Cells, receiver: Receiver) -> tuple[FloatArray, FloatArray]:
    """The log-likelihood's gradient in each stretch of the log, and Fisher's information."""
    decoding = cells.decoding(receiver)
    bler, gradient = _possible(decoding.bler), decoding.bler_gradient()
    weighted = csr_array(gradient.multiply(1 / (bler * (1 - bler))[:, None]))
    residuals = cells.failures_by_stretch - cells.packets_by_stretch.multiply(bler)
    information = gradient.T @ weighted.multiply(cells.packets[:, None])
    return (residuals @ weighted).toarray(), information.toarray()


def _possible(bler: FloatArray) -> FloatArray:
    return bler.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
