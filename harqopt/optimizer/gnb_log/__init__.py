"""A gNB's log of transmissions, for `calibrate`.

`first_transmissions` gives each logged packet its MCS and its size. Where the log has a TBS,
`grants` finds the MCSs that give it, and `matching` decides among them. `summary` says how the cell
fared. `example` writes the log of `harqopt example gnb-log`.
"""
