"""The outage on links with `Tdl` laws, by sequential Monte Carlo. See docs/wideband.md.

Tilting the power alone does not find these failures: a packet may die in a notch, or in a nearly
singular channel, at an ordinary power. So a population of failing channels is led up the SNR.

From the bottom: `eigenmodes` makes a channel of independent Gaussian amplitudes, and `equaliser`
turns those into SINRs, at the points that `resolution` asks for. `gaussian` draws and moves
amplitudes, and `metropolis` accepts the moves. `fades` are the draws of a law, and `reported` those
given a report, from `report_window`. `packet` decodes them. `bulk` finds the outage where plain
draws resolve it and `tail` below that, `curve` keeps both, and `model` asks for just enough.
`report_draws` says how often each report occurs.
"""
