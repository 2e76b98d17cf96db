"""The rules that tie fields together, and the notes on input that is valid but suspect.

`load_scenarios` calls these once each single value is known to be in range. Two modules refuse
input: `option_checks` looks at the run as a whole, and `cross_checks` applies `row_rules` to every
row. Both take the rules on TDL fading and antennas from `wideband_rules`. The others only write
notes: `notes`, `link_notes`, `wideband_notes`, `likely_slips` and `crossed_arrays`.
"""
