"""A table gives the same result under any separator, quoting and decimal mark, or a refusal."""

import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from harqopt.errors import InputError
from harqopt.scenarios import load_scenarios

NAMES = st.one_of(
    st.sampled_from(["Sector 1", "1,5", "a;b", "x|y", 'a "b"', "m", "snr_db", "dB", "---", "#12"]),
    st.text("ab1 ,;|.\t\"'-", min_size=1, max_size=6).filter(lambda s: s == s.strip(" \t'")),
)
ROWS = st.lists(
    st.fixed_dictionaries(
        {
            "site": NAMES,
            "snr_db": st.sampled_from([10, -3, 1.234, 0.5, 12.25, -7.125]),
            "rho": st.sampled_from([0, 1, 0.5, 0.125]),
            "outage_target": st.sampled_from([1, 0.001, 1.5e-05]),
        }
    ),
    min_size=1,
    max_size=3,
)
HEADERS = st.fixed_dictionaries(
    {
        "site": st.sampled_from(["site", "Site name", "Site, sector", "Mean SNR dB", "a; b"]),
        "snr_db": st.sampled_from(["snr_db", "SNR (dB)", "SNR dB", "SNR, dB"]),
        "rho": st.just("rho"),
        "outage_target": st.sampled_from(["outage_target", "Outage target"]),
    }
)


def written(rows, headers, order, separator, quoting, decimal):
    def cell(value):
        return value if isinstance(value, str) else str(value).replace(".", decimal)

    # Between spaces a tab separates cells too, which the csv module does not know.
    if separator == " " and any("\t" in row["site"] for row in rows):
        quoting = csv.QUOTE_ALL
    writer = csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting)
    writer.writerows([cell(row[name]) for name in order] for row in [headers, *rows])
    return text.getvalue()


def test_any_dialect(save):
    outcomes = []

    @settings(max_examples=300)
    @given(
        ROWS,
        HEADERS,
        st.permutations(["site", "snr_db", "rho", "outage_target"]),
        st.sampled_from(",;\t| "),
        st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        st.sampled_from(".,"),
    )
    def check(rows, headers, order, separator, quoting, decimal):
        try:
            scenarios = load_scenarios(
                save(written(rows, headers, order, separator, quoting, decimal))
            )
        except InputError:
            outcomes.append(False)
            return
        outcomes.append(True)
        expected = [{headers[name]: value for name, value in row.items()} for row in rows]
        assert scenarios.frame().to_dict("records") == expected

    check()
    assert sum(outcomes) > 0.8 * len(outcomes)
