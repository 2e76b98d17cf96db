"""Layers that correlated antennas make so unequal that the nr model cannot vouch for them."""

import pandas as pd
import pytest

CELL = "--fading tdl-b --delay-spread-ns 30 --prbs 1 --scs-khz 30 --doppler-hz 50 --rtt-ms 4 "
CELL += "--rx-antennas 4 --rounds 2 --modem nr --rate-set nr-cqi-64qam --jobs 1"


def test_only_rows_with_very_unequal_layers_are_inaccurate(cli):
    rows = pd.DataFrame(
        [
            ("low", 4, "chase", False),
            ("medium-a", 4, "ir", False),
            ("medium-a", 4, "chase", True),
            ("medium", 3, "chase", False),
            ("medium", 4, "ir", True),
            ("high", 2, "chase", False),
            ("high", 3, "ir", True),
        ],
        columns=["antenna_correlation", "layers", "combining", "is_doubtful"],
    )
    rows.drop(columns="is_doubtful").to_csv("rows.csv", index=False)
    cli(*f"outage rows.csv {CELL} --rate-index 7 --snr-db -10 -o out.csv".split())
    found = pd.read_csv("out.csv")
    assert (found["status"] == "inaccurate").tolist() == rows["is_doubtful"].tolist()
    assert found["message"].str.contains("layers differ").tolist() == rows["is_doubtful"].tolist()


def test_one_redundancy_version_is_doubted_where_it_needs_the_weak_layer(cli):
    """The indices 3 and 6 are QPSK at the code rates 0.19 and 0.59, and 7 is 16QAM."""
    fields = ["antenna_correlation", "rx_antennas", "layers", "rounds", "combining", "rate_index"]
    rows = pd.DataFrame(
        [
            ("medium", 2, 2, 1, "ir", 6, True),
            ("medium-a", 2, 2, 2, "chase", 6, True),
            ("medium", 2, 2, 2, "ir", 6, False),
            ("medium", 2, 2, 1, "ir", 3, False),
            ("medium", 2, 2, 1, "ir", 7, False),
            ("medium", 4, 2, 1, "ir", 6, False),
            ("medium", 1, 1, 1, "ir", 6, False),
            ("low", 2, 2, 1, "ir", 6, False),
            ("medium-a", 4, 4, 1, "ir", 7, True),
        ],
        columns=[*fields, "doubt"],
    )
    rows.drop(columns="doubt").to_csv("rows.csv", index=False)
    cell = CELL.replace("--rx-antennas 4 --rounds 2 ", "")
    cli(*f"outage rows.csv {cell} --snr-db -10 -o out.csv".split())
    found = pd.read_csv("out.csv")
    assert (found["status"] == "inaccurate").tolist() == rows["doubt"].tolist()


@pytest.mark.parametrize(("layers", "is_doubtful"), [(2, False), (3, True)])
def test_a_table_says_so_too(cli, layers, is_doubtful):
    limits = "--max-rate-index 1 --outage-target 0.1 --snr-db 20,21"
    done = cli(*f"policy {CELL} {limits} --antenna-correlation high --layers {layers}".split())
    assert ("layers differ" in done.err) == is_doubtful
    assert done.status == int(is_doubtful)
