"""What the tables and the headings of all pages share."""

import re
from dataclasses import replace

import harqopt
from harqopt.results.report.page import write_report


def test_a_page_says_what_it_is_and_writes_each_quantity_in_one_way(built, tmp_path):
    link = {"snr_db": [-20, 8, 30], "rho": 0.5, "rounds": 2, "rate_set": "lte-cqi"}
    rates = harqopt.optimize(outage_target=[1e-5, 0.0123456], **link)
    rates.to_csv(tmp_path / "rates.csv", index=False)
    write_report(replace(built(tmp_path / "rates.csv"), charts=[]), tmp_path / "page.html")
    source = (tmp_path / "page.html").read_text("utf-8")
    assert "<h1>Best rates and their throughput</h1>" in source
    assert "Residual BLER<small>outage</small>" in source

    table = source[source.index("<tbody>") : source.index("</tbody>")]
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", line) for line in table.splitlines()]
    targets, _, _, indices, throughputs, residual, first, *_ = zip(*rows, strict=True)
    assert set(targets) == {"1.000e-05", "1.23456e-02"}
    assert indices == tuple("none" if index < 0 else str(index) for index in rates.rate_index)
    assert throughputs == tuple(f"{value:.4f}" for value in rates.ltat)
    blers = [*rates.outage.dropna(), *rates.outage_1.dropna()]
    assert [cell for cell in (*residual, *first) if cell] == [f"{value:.3e}" for value in blers]
