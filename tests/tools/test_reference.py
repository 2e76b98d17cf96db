"""The reference earns its name: against stored values, closed forms and itself."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from tools.accuracy.checks import REFERENCE_ERROR, probe_rates
from tools.accuracy.reference.density import FINE
from tools.accuracy.reference.optimum import Bounds, best
from tools.accuracy.reference.protocol import Hop, Reference, System

DATA = Path(__file__).parents[1] / "data"


def one_per_family(name: str) -> list:
    """The row with the fewest rounds above two of each family; long ones are slow."""
    with (DATA / name).open() as file:
        rows = [row for row in csv.DictReader(file) if 2 < int(row["rounds"]) <= 8]
    rows.sort(key=lambda row: -int(row["rounds"]))
    return [pytest.param(row, id=key) for key, row in {r["family"]: r for r in rows}.items()]


def system_of(row: dict[str, str]) -> System:
    def hop(link: str, sender: str) -> Hop:
        power_db = np.array((row.get(f"{sender}_power_db") or "0").split(), dtype=float)
        level = float(row["snr_db"]) + float(row[f"gain_{link}_db"])
        snr_db = np.full(int(row["rounds"]), level) + power_db
        m, rho = (float(row.get(f"{name}_{link}") or row[name]) for name in ("m", "rho"))
        return Hop(tuple(snr_db.tolist()), m, rho)

    relayed = (hop("sr", "source"), hop("rd", "relay")) if row["relay"] == "true" else ()
    return System((hop("sd", "source"), *relayed))


@pytest.mark.parametrize("row", one_per_family("outage.csv") + one_per_family("tail.csv"))
def test_stored_outages(row):
    outage = Reference(system_of(row)).outage(np.array([float(row["rate"])]))[0]
    expected = np.array(row["ref_outage"].split(), dtype=float)
    assert_allclose(outage, expected, rtol=3 * REFERENCE_ERROR, atol=0)


@pytest.mark.parametrize("row", one_per_family("optimum.csv"))
def test_stored_optima(row):
    _, ltat = best(Reference(system_of(row)), Bounds(float(row["outage_target"])))
    assert ltat == pytest.approx(float(row["ref_ltat"]), rel=2e-6)


@pytest.mark.parametrize(("m", "rho"), [(0.3, 0.99999), (2.5, 0.6), (50, 1e-3), (50, 0.99)])
def test_both_tails_of_chase_combining_match_their_gamma_mixture(m, rho):
    # Two rounds sum to Gamma(2m) times a scale (1 + √ρ (2B - 1)) / m, where B ~ Beta(m, m).
    total = Reference(System((Hop((0.0, 0.0), m, rho),), chase=True)).direct[-1]
    logit, step = np.linspace(-150, 150, 15_001, retstep=True)
    weights = step * (special.expit(logit) * special.expit(-logit)) ** m / special.beta(m, m)
    scales = (1 + math.sqrt(rho) * np.tanh(logit / 2)) / m

    def tail(x, function):
        return weights @ function(2 * m, x / scales)

    for x in special.gammaincinv(2 * m, [1e-50, 1e-12, 0.3]) / m:
        assert total.below(np.log([x])) == pytest.approx(tail(x, special.gammainc), rel=1e-7, abs=0)
    for x in special.gammainccinv(2 * m, [1e-30, 1e-12]) / m:
        assert total.above(np.log([x])) == pytest.approx(
            tail(x, special.gammaincc), rel=1e-6, abs=0
        )


def test_a_rare_handover_to_a_weak_relay_keeps_its_digits():
    # With Rayleigh fading the relay decodes at once with the chance exp(-(2^R - 1) / SNR) = 1e-20.
    # It then never delivers, while a second round from the source fails far more rarely.
    rate = 1.0
    hops = Hop((-30.0, 60.0), 8, 0), Hop((-10 * math.log10(20 * math.log(10)),) * 2, 1, 0)
    outage = Reference(System((*hops, Hop((-40.0, -40.0), 1, 0)))).outage(np.array([rate]))
    assert outage[0, 1] == pytest.approx(1e-20, rel=1e-7, abs=0)


def test_a_finer_resolution_changes_nothing():
    hops = Hop((55.0, 60.0, 47.0), 0.3, 0.99999), Hop((40.0,) * 3, 50, 0.5), Hop((0.0,) * 3, 4, 1)
    standard, fine = Reference(System(hops)), Reference(System(hops), FINE)
    rates = probe_rates(standard, np.random.default_rng(0))
    got, expected = standard.outage(rates), fine.outage(rates)
    for least, error in ((1e-12, REFERENCE_ERROR), (1e-60, 1e-3)):
        assert_allclose(got[expected > least], expected[expected > least], rtol=error, atol=0)
