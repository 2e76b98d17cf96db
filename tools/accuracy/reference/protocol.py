"""The outage after each round of one scenario, as a function of the rate."""

from dataclasses import dataclass, replace

import numpy as np

from tools.accuracy.reference.density import STANDARD, Distribution, Reach, Resolution, add
from tools.accuracy.reference.fading import Accumulator, Fading, Run


@dataclass(frozen=True)
class Hop:
    """A link: its mean SNR in each round, its Nakagami order and its power correlation."""

    snr_db: tuple[float, ...]
    m: float
    rho: float

    def run(self, start: int, stop: int) -> Run:
        return tuple(10 ** (level / 10) for level in self.snr_db[start:stop])


@dataclass(frozen=True)
class System:
    """The links (sd,) or (sd, sr, rd), and how the receivers combine."""

    hops: tuple[Hop, ...]
    chase: bool = False

    @property
    def rounds(self) -> int:
        return len(self.hops[0].snr_db)


class Reference:
    """P(K) = q_{K-1} d_K + Σ_{r<K} (q_{r-1} - q_r) e_{r,K}, from the distributions behind it."""

    def __init__(self, system: System, resolution: Resolution = STANDARD) -> None:
        self.system, rounds = system, system.rounds
        sd, *relay_links = (
            Fading(hop.m, hop.rho, rounds, Accumulator(system.chase), resolution)
            for hop in system.hops
        )
        direct = [sd.density(system.hops[0].run(0, k)) for k in range(1, rounds + 1)]
        self.direct = [Distribution(density) for density in direct]
        self.relay: list[Distribution] = []
        self.helped: dict[tuple[int, int], Distribution] = {}
        if relay_links:
            (sr, rd), reach = relay_links, Reach(resolution.depth - 5, resolution.depth - 5)
            # A mixture has faint features far from its peak, which only a finer sum notices.
            resolution = replace(resolution, ripple=resolution.ripple / 400)
            for r in range(1, rounds):
                self.relay.append(Distribution(sr.density(system.hops[1].run(0, r))))
                for k in range(r + 1, rounds + 1):
                    second = rd.density(system.hops[2].run(r, k))
                    self.helped[r, k] = Distribution(add(direct[r - 1], second, reach, resolution))

    def outage(self, rate: np.ndarray) -> np.ndarray:
        """P(1) ... P(M) along a new last axis."""
        nats = np.asarray(rate, dtype=float) * np.log(2)
        u = nats + np.log(-np.expm1(-nats)) if self.system.chase else np.log(nats)
        outage = [distribution.below(u) for distribution in self.direct]
        if self.relay:
            waiting = [np.ones_like(u), *(relay.below(u) for relay in self.relay)]
            decoded = [np.zeros_like(u), *(relay.above(u) for relay in self.relay)]
            outage = [q * d for q, d in zip(waiting, outage, strict=True)]
            for (r, k), helped in self.helped.items():
                # The difference is taken in whichever tail is small, where it keeps its digits.
                takes_over = np.where(
                    decoded[r] < 0.5, decoded[r] - decoded[r - 1], waiting[r - 1] - waiting[r]
                )
                outage[k - 1] = outage[k - 1] + takes_over * helped.below(u)
        return np.stack(outage, axis=-1)

    def highest_rate(self) -> float:
        """A rate above which the destination as good as never decodes."""
        ends = [
            distribution.edges[np.argmax(distribution.above(distribution.edges) < 1e-12)]
            for distribution in (*self.direct, *self.helped.values())
        ]
        x = np.exp(max(ends))
        return float((np.log1p(x) if self.system.chase else x) / np.log(2))


def throughput(rate: np.ndarray, outage: np.ndarray) -> np.ndarray:
    """LTAT = R (1 - P(M)) / (1 + Σ_{l<M} P(l))."""
    return rate * (1 - outage[..., -1]) / (1 + outage[..., :-1].sum(axis=-1))
