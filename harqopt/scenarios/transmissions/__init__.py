"""Logs of transmissions with their MCS, SINR and CRC, as `calibrate` reads them.

`columns` has the names of the columns, and `options` those that the user gives. `cells` reads their
values, and `rounds` tells first transmissions from later ones. `totals` follows each packet to its
end. `log` joins all that into `LoggedTransmissions`. What needs the standard's formulas is left to
`optimizer.gnb_log`.
"""
