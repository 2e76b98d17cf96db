"""Which columns of a site list are read, and that none of the user's is lost or looks applied."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import harqopt
from harqopt.errors import HarqoptWarning, InputError
from harqopt.scenarios import ReadOptions, load_scenarios
from harqopt.scenarios.link.options import Choices

HEAD, ROW = "snr_db,rho,outage_target", "10,0.5,0.01"
MOVING = "snr_db,outage_target,speed_kmh,carrier_ghz,rtt_ms\n10,0.01,3,2,4"
CALIBRATED = """\
snr_db,rho,snr_gap_db_used,rate,rate_index,ltat,status
0,0.5,,,-1,0,infeasible
5,0.5,6,1,0,1,ok
9,0.5,4,2,1,1,ok
"""


def beside(headers, cells, table=f"{HEAD}\n{ROW}"):
    head, row = table.split("\n")
    return f"{head},{headers}\n{row},{cells}"


def said(scenarios):
    return " ".join(
        note for note in map(str, scenarios.notes) if not note.startswith(("Defaults", "A const"))
    )


@pytest.mark.parametrize("name", ["status", "outage", "message", "rate", "rate_index", "outage_1"])
def test_an_own_column_named_like_a_result_is_kept(save, name):
    path = save(beside(f"{name},{name}_input", "mine,older"))
    for source in (path, pd.read_csv(path)):
        result = harqopt.optimize(source)
        assert result[[f"{name}_input_input", f"{name}_input"]].iloc[0].tolist() == [
            "mine",
            "older",
        ]
        assert list(harqopt.optimize(result)) == list(result)


def test_a_status_that_the_user_wrote_into_a_result_is_kept(save):
    result = harqopt.optimize(save(f"{HEAD}\n{ROW}")).assign(status="built")
    assert harqopt.optimize(result)[["status_input", "status"]].iloc[0].tolist() == ["built", "ok"]


def test_an_own_throughput_gives_way_only_to_a_result(save):
    path = save(beside("throughput_mbps,prbs_used", "7,8"))
    twice = harqopt.optimize(harqopt.optimize(path))
    assert twice[["throughput_mbps", "prbs_used"]].iloc[0].tolist() == ["7", "8"]
    result = harqopt.optimize(path, scs_khz=30, prbs=10)
    assert result["throughput_mbps_input"][0] == "7"
    assert sorted(harqopt.optimize(result)) == sorted(result)


def test_long_integers_keep_every_digit(save, tmp_path):
    site = {"snr_db": 10, "rho": 0.5, "outage_target": 0.01}
    path = save(json.dumps([site | {"eci": 2**53 + 1}, site | {"eci": None}]), "a.json")
    load_scenarios(path).frame().to_parquet(tmp_path / "a.parquet")
    for source in (path, tmp_path / "a.parquet"):
        assert load_scenarios(source).frame()["eci"].tolist() == [2**53 + 1, pd.NA]


def test_equal_headers_of_a_dataframe_pass_through():
    frame = pd.DataFrame([[10, 0, 0.1, 1, 2]], columns=[*HEAD.split(","), "PCI", "PCI"])
    assert load_scenarios(frame).frame()[["PCI", "PCI (2)"]].iloc[0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("header", "cell"), [("DL SINR", "20"), ("SNR", "20 dB"), ("cinr_lin", "100")]
)
def test_the_snrs_may_have_another_name(save, header, cell):
    path = save(beside(header, cell))
    for source in (path, pd.read_csv(path)):
        result = harqopt.optimize(source, snr_column=header)
        assert result[["snr_db_input", "snr_db"]].iloc[0].map(float).tolist() == [10, 20]
        assert result.rate[0] == harqopt.optimize(snr_db=20, rho=0.5, outage_target=0.01).rate[0]
        assert sorted(harqopt.optimize(result, snr_column=header)) == sorted(result)


def test_a_named_column_must_hold_snrs(save, refusal):
    path = save(beside("RSRP", "-40"))
    assert "a power" in refusal(path, options=ReadOptions(snr_column="rsrp"))
    assert "Give one" in refusal(path, {"snr_db": 1}, options=ReadOptions(snr_column="rsrp"))


def test_a_calibrated_rate_has_its_gap_in_every_row(save):
    def gaps(text=CALIBRATED, **flags):
        scenarios = load_scenarios(save(text), flags, "outage")
        assert_equal(
            scenarios.frame()["snr_gap_db_used"].to_numpy(), scenarios.batch().given["snr_gap_db"]
        )
        return scenarios.batch().snr_gap_db.tolist(), "Warning" in said(scenarios)

    assert gaps(rate=1) == ([6, 6, 6], False)
    assert gaps(rate=2) == ([4, 4, 4], False)
    assert gaps(CALIBRATED.replace(",,,", ",,2,")) == ([4, 6, 4], False)
    assert gaps(rate=3) == ([6, 6, 4], True)
    assert gaps(rate=[1, 2])[1]
    assert "without" in said(load_scenarios(save(CALIBRATED), {"snr_gap_db": 0}, "outage"))


def test_the_index_stays_beside_its_rate(save):
    frame = load_scenarios(path := save(CALIBRATED), purpose="outage").frame()
    assert frame["rate_index"].tolist() == [-1, 0, 1]
    assert "rate_index" not in load_scenarios(path, {"rate": 1}, "outage").frame()


def test_a_lookup_feeds_outage(save, refusal):
    log = "snr_db,status,rate_index,rate\n6.5,a,3,2\n-99,b,-1,\n,c,,\n#NUM!,d,,\n2147483647,e,,"
    scenarios = load_scenarios(save(log), {"rho": 0.5}, "outage")
    assert_equal(scenarios.batch().rate, [2, *[np.nan] * 4])
    assert scenarios.frame()["status_input"].tolist() == list("abcde")
    outages = harqopt.outage(save(log), rho=0.5)
    assert_equal(harqopt.outage(outages).outage.to_numpy(), outages.outage.to_numpy())
    assert "row 3" in refusal(save("snr_db,rate_index,rate\n1,3,2\n,3,2"), {"rho": 0}, "outage")


def test_a_rate_is_evaluated_at_the_mean_that_it_was_looked_up_by(save):
    scenarios = load_scenarios(
        save("snr_db,snr_db_used,rate_index,rate\n-9,6,3,2"), {"rho": 0}, "outage"
    )
    assert scenarios.batch().snr_db.tolist() == [6]
    assert list(scenarios.columns())[:2] == ["snr_db", "snr_db_used"]


@pytest.mark.parametrize("name", ["bler_target", "bler", "iBLER", "max_dl_bler"])
def test_bler_leads_to_the_first_round(save, refusal, name):
    study = save(f"[scenario]\n{name} = 0.1", "a.toml")
    table = save(f"snr_db,rho,{name}\n1,0,0.1")
    for message in (refusal(None, {name: 0.1}), refusal(study), refusal(table)):
        assert "Did you mean first_outage_target?" in message


@pytest.mark.parametrize("command", ["optimize", "policy", "lookup"])
@pytest.mark.parametrize("flag", ["--bler-target", "--BLER", "--max-ibler=0.1"])
def test_a_bler_flag_leads_to_the_first_round(cli, command, flag):
    done = cli(command, flag, 0.1)
    assert (done.status, "--outage-target" in done.err) == (2, False)
    assert "Did you mean --first-outage-target?" in done.err


def test_a_measured_bler_passes_through(save):
    assert "first_outage_target" in said(load_scenarios(save(beside("DL BLER", "0.2"))))
    limit = said(load_scenarios(save(beside("Max BLER", "0.1"))))
    assert "Warning" in limit
    assert "first_outage_target" in limit
    assert said(load_scenarios(save(beside("scrambler", "1")))) == ""


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("modem,Report,Doppler,PRBs,Bandwidth,Band,Price,TBS", "X55,late,high,all,wide,x,1,y"),
        ("Doppler (Hz),PRBs,prbs,Bandwidth (MHz),Block bits", "high,0,many,-,x"),
        ("Doppler (kHz),report_age_s,fading,max_mcs,max_rate_mbps", "1,2,slow,3,4"),
    ],
)
def test_ordinary_columns_pass_without_a_word(save, headers, cells):
    plain, scenarios = (
        load_scenarios(save(f"{HEAD}\n{ROW}")),
        load_scenarios(save(beside(headers, cells))),
    )
    assert (scenarios.fingerprint, said(scenarios)) == (plain.fingerprint, "")
    assert scenarios.frame().iloc[0, 3:].tolist() == cells.split(",")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (beside("nack_eror", "0.01"), "Did you mean nack_error?"),
        (beside("K factor (dB)", "3"), "Did you mean rice_k_db?"),
        (beside("rice_k_lin", "3"), "rice_k_db is in dB, not 'lin'"),
        (beside("block_bits", "500"), "no effect without a real modem"),
        (beside("doppler_hz", "5"), "no effect without --fading jakes"),
        (beside("report_snr_db", "5"), "no effect without report_age_ms"),
        (beside("SCS (kHz),PRBs", "30,all"), "'all' is not a number"),
        (beside("SCS (kHz),PRBs,PRBs", "30,1,2"), "a duplicate header"),
        (beside("SCS (kHz),Bandwidth (kHz)", "30,20000"), "bandwidth_mhz is in MHz, not 'khz'"),
        (beside("modem", "nr"), "give --modem nr"),
        (beside("Max transmissions", "2"), "called rounds"),
        (beside("report_snr_db,Report age (s)", "5,1", MOVING), "report_age_ms is in ms, not 's'"),
        ("snr_db,outage_target,rounds,Doppler (Hz)\n1,0.1,1,high", ""),
        ("snr_db,outage_target,rho_sd,Doppler (Hz)\n1,0.1,0,5", ""),
    ],
)
def test_what_would_have_an_effect_is_named_and_stops_nothing(save, text, words):
    scenarios = load_scenarios(save(text))
    assert not any(harqopt.scenarios.FIELDS[name].optional for name in scenarios.fields)
    assert words in said(scenarios)


@pytest.mark.parametrize(
    "text", ["Doppler (kHz)\n1,0.1,4,1", "doppler_khz\n1,0.1,4,1", "Doppler\n,,,kHz\n1,0.1,4,1"]
)
def test_a_needed_doppler_in_another_unit_is_refused(save, refusal, text):
    path = save("snr_db,outage_target,rtt_ms," + text)
    assert "doppler_hz is in Hz, not 'khz'. Convert the column" in refusal(path)
    assert "Convert the column" in refusal(path, {"rho": 0}, choices=Choices(fading="jakes"))


def test_optional_fields_are_read_with_their_units(save):
    text = "snr_db,outage_target,rtt_ms,Doppler,NACK error\ndB,,ms,Hz,%\n1,0.1,4,20,1"
    batch = load_scenarios(save(text)).batch()
    assert_allclose([batch.value("doppler_hz"), batch.value("nack_error")], [[20], [0.01]])
    with pytest.raises(InputError, match="column nack_error"):
        load_scenarios(save(beside("nack_error", "0.5")))


def test_all_fields_share_a_decimal_mark(save, refusal):
    path = save("snr_db;outage_target;rtt_ms;doppler_hz\n1;0,1;0,5;1.500")
    assert "decimals or thousands" in refusal(path)


def test_python_gets_the_warnings(save):
    rates = save("index,rate,awgn_snr_db\n0,2,1.9", "ebn0.csv")
    for function in (harqopt.optimize, harqopt.build_policy):
        with pytest.warns(HarqoptWarning, match="beats capacity"):
            function(snr_db=10, rho=0.5, outage_target=0.1, rate_set=rates)
