"""The sampled models and the bit-level link, in scenarios of the baseline from the same run.

python -m benchmarks.modems
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import WORKLOADS, baseline_seconds, time_command
from harqopt.analytics.nr_link import Transport, play

SET = ["--rate-set=nr-mcs-256qam", "--jobs=1"]
MEAN = ["--snr-db=-10:40:1", "--rho=0.5", "--outage-target=1e-3"]
ON_REPORTS = [
    "--report-snr-db=-10:30:1",
    "--report-age-ms=8",
    "--rtt-ms=4",
    "--outage-target=1e-3",
]
REPORTS = [*ON_REPORTS, "--snr-db=10", "--speed-kmh=3", "--carrier-ghz=3.5"]
COVER = [*ON_REPORTS, "--snr-db=5,10,15", "--doppler-hz=5,10,20", "--cover=snr_db,doppler_hz"]
# Each table, and the most baseline scenarios that it may take.
TABLES = {
    "An nr table on the mean": ([*MEAN, "--modem=nr"], 150),
    "The same with a relay": ([*MEAN, "--modem=nr", "--gain-sr-db=3", "--gain-rd-db=3"], 500),
    "An ideal table on reports": (REPORTS, 100),
    "An nr table on reports": ([*REPORTS, "--modem=nr"], 50),
    "The same for three means and three Doppler shifts": ([*COVER, "--modem=nr"], 300),
}
# This many sites are optimised, and the link must play this many packets in a baseline scenario.
SITES, PACKETS = 1000, 30
MAX_MEGABYTES = 1000
# The sampler may mark this share of the sites as inaccurate, which makes the command exit with 1.
MAX_INACCURATE = 0.01
# Each command is run this often, and the middle run counts.
RUNS = 3


def link_seconds(packets: int = 3000) -> tuple[float, float]:
    """For PACKETS packets of 1,000 bits at MCS 16 of the 64QAM table, and their BLER."""
    transport = Transport.of(1000, 2.5703125, 4)
    rng = np.random.default_rng(0)
    snrs = 10 ** (np.arange(7, 11, 0.1) / 10)
    blers = [play(transport, np.full((1, 200), snr), rng, chase=False).mean() for snr in snrs]
    snr = snrs[np.abs(np.subtract(blers, 0.3)).argmin()]
    start = time.perf_counter()
    bler = play(transport, np.full((1, packets), snr), rng, chase=False).mean()
    return (time.perf_counter() - start) * PACKETS / packets, bler


def measure(
    name: str, most: float, *arguments: object, rows: int = 1, statuses: tuple[int, ...] = (0,)
) -> bool:
    """The middle one of a few runs, each beside its own baseline, as a machine's speed drifts."""
    runs = [
        (time_command(*arguments, statuses=statuses), baseline_seconds(sample=40))
        for _ in range(RUNS)
    ]
    run, baseline = sorted(runs, key=lambda pair: pair[0].seconds / pair[1])[RUNS // 2]
    return show(name, run.seconds / rows, baseline, most, run.peak_megabytes)


def show(name: str, seconds: float, baseline: float, most: float, megabytes: float = 0) -> bool:
    memory = f", {megabytes:.0f} MB" if megabytes else ""
    print(
        f"{name}: {seconds:.3g} s, as long as {seconds / baseline:.3g} baseline scenarios "
        f"(at most {most}){memory}",
        flush=True,
    )
    return seconds <= most * baseline and megabytes < MAX_MEGABYTES


def main() -> int:
    seconds, bler = link_seconds()
    name = f"{PACKETS} packets on the link, at a BLER of {bler:.0%}"
    met = [show(name, seconds, baseline_seconds(), 1)]
    with tempfile.TemporaryDirectory() as folder:
        sites, output = Path(folder, "sites.csv"), Path(folder, "out.json")
        direct = pd.read_csv(WORKLOADS / "list.csv").drop(columns=["gain_sr_db", "gain_rd_db"])
        direct.head(SITES).to_csv(sites, index=False)
        time_command("optimize", "--snr-db=0", *MEAN[1:], *SET, "--modem=nr")  # compiles
        for name, (flags, most) in TABLES.items():
            met.append(measure(name, most, "policy", *flags, *SET, "-o", output))
        rates = Path(folder, "rates.csv")
        command = "optimize", sites, *SET, "--modem=nr", "-o", rates
        met.append(
            measure(f"A row of {SITES:,} nr sites", 1, *command, rows=SITES, statuses=(0, 1))
        )
        status = pd.read_csv(rates).status
        inaccurate, failed = (status == "inaccurate").sum(), (status == "failed").sum()
        print(f"Of those rows, {inaccurate} are inaccurate and {failed} failed")
        met.append(inaccurate <= MAX_INACCURATE * SITES and not failed)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
