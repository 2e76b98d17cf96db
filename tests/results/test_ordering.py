import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from harqopt.results.ordering import ROW, in_input_order


@settings(max_examples=150)
@given(
    rows=st.integers(1, 120),
    part_rows=st.integers(1, 40),
    block_rows=st.integers(1, 30),
    disorder=st.sampled_from([0, 5, 30, 1000]),
    seed=st.integers(0, 99),
)
def test_rows_come_back_in_order(tmp_path_factory, rows, part_rows, block_rows, disorder, seed):
    order = np.argsort(np.arange(rows) + disorder * np.random.default_rng(seed).random(rows))
    table = pa.table({ROW: order, "text": [f"row {row}" for row in order]})
    parts = (table[start : start + part_rows] for start in range(0, rows, part_rows))

    blocks = list(in_input_order(parts, tmp_path_factory.getbasetemp(), block_rows))
    assert pa.concat_tables(blocks)["text"].to_pylist() == [f"row {row}" for row in range(rows)]
    assert max(map(len, blocks)) <= block_rows


def test_memory_does_not_grow_with_the_rows(tmp_path):
    def most_bytes_held(rows: int) -> int:
        order = np.arange(rows).reshape(-1, 100).T.ravel()  # each part touches every block
        before, held = pa.total_allocated_bytes(), []

        def parts():
            for part in order.reshape(-1, 1000):
                held.append(pa.total_allocated_bytes() - before)
                yield pa.table({ROW: pa.array(part.tolist())})

        held += [
            pa.total_allocated_bytes() - before for _ in in_input_order(parts(), tmp_path, 2000)
        ]
        return max(held)

    assert most_bytes_held(100_000) < 2 * most_bytes_held(20_000)
