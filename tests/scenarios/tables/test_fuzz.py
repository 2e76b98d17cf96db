"""Seeded damage to every format: each input ends in valid scenarios or in an InputError."""

import io
import random
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from harqopt.errors import InputError
from harqopt.scenarios import FIELDS, load_rate_set, load_scenarios

CASES = 150
FRAME = pd.DataFrame(
    {
        "site": ["A", "é"],
        "snr_db": [10.5, -3],
        "rho": [0.5, 0],
        "rounds": [2, 1],
        "relay": [True, False],
        "source_power_db": ["0 1.5", None],
        "outage_target": [0.1, 1e-3],
    }
)
STUDY = (
    "[scenario]\nsnr_db = { start = 0, stop = 3, step = 0.5 }\nrho = [0, 0.5]\nrounds = 2\n"
    'relay_power_db = [[0, 1], [2, 3]]\ncombining = "ir"\noutage_target = 1e-3\n'
)
RATES = "index,modulation,code_rate,awgn_snr_db\n0,QPSK,1/2,3\n1,4,0.5,\n2,reserved,,\n"
PIECES = [
    *",;:\t|\"'#%[]{}()=-+.eE019 \r\n\0\\\ufeff−²ρM",
    *(
        "nan",
        "inf",
        "1e999",
        "1e-999",
        "9" * 30,
        "dB",
        "null",
        "true",
        "\\ud800",
        "rho",
        "[]",
        "{}",
    ),
]


def damaged(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 5])):
        at, other = (generator.randrange(len(data) + 1) for _ in range(2))
        piece = generator.choice(
            [generator.choice(PIECES).encode()] * 4
            + [b"", generator.randbytes(1), data[other:][:20]]
        )
        data[at : at + generator.choice([0, 0, 1, 1, 3, 30])] = piece
    return bytes(data)


def damaged_workbook(data, generator):
    """Damage inside the archive, since its checksums would catch any other."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            new.writestr(name, damaged(part, generator) if "sheet1" in name else part)
    return result.getvalue()


def use(scenarios):
    rows = scenarios.work_rows(0, 50)
    batch = scenarios.batch(rows)
    assert np.all((batch.link_snr_db >= -60.001) & (batch.link_snr_db <= 80.001))
    assert np.all((batch.rho >= 0) & (batch.rho <= 1) & (batch.m >= 0.3) & (batch.m <= 50))
    assert np.isfinite([batch.source_power_db, batch.relay_power_db]).all()
    assert len(pa.table(scenarios.columns(rows))) == len(rows)
    assert len(scenarios.fingerprint) == 64


def refused(load, *arguments):
    try:
        load(*arguments)
    except InputError as error:
        assert len(str(error)) > 20
        assert not set(str(error)) & set("\0\x1b\r")
        return True
    return False


def sample(name):
    buffer = io.BytesIO()
    match name.split("."):
        case [_, "xlsx"]:
            FRAME.to_excel(buffer, index=False)
        case [_, "parquet"]:
            FRAME.to_parquet(buffer)
        case [orient, "json"]:
            FRAME.to_json(buffer, orient=orient)
        case [_, "toml"]:
            return STUDY.encode()
        case ["rates", _]:
            return RATES.encode()
        case [dialect, _]:
            separator, decimal = {"comma": ",.", "semicolon": ";,", "space": " ."}[dialect]
            FRAME.fillna("0").to_csv(buffer, index=False, sep=separator, decimal=decimal)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "name",
    [
        *("comma.csv", "semicolon.csv", "space.txt", "records.json", "split.json", "columns.json"),
        *("study.toml", "rates.csv", "sites.parquet", "sites.xlsx"),
    ],
)
def test_damaged_files(save, name):
    generator, data = random.Random(name), sample(name)
    damage = damaged_workbook if name.endswith("xlsx") else damaged
    load = load_rate_set if name == "rates.csv" else lambda path: use(load_scenarios(path))
    load(save(data, name))
    outcomes = {refused(load, save(damage(data, generator), name)) for _ in range(CASES)}
    assert outcomes == {True, False}


def test_random_flags():
    generator = random.Random(0)
    words = [*PIECES, *["0", "1", "2", "0.5", ":", ",", " "] * 8]

    def load(flags):
        use(load_scenarios(None, {"snr_db": 0, "rho": 0, "outage_target": 1} | flags))

    outcomes = set()
    for _ in range(10 * CASES):
        text = "".join(generator.choices(words, k=generator.randint(0, 6)))
        outcomes.add(refused(load, {generator.choice(list(FIELDS)): text}))
    assert outcomes == {True, False}
