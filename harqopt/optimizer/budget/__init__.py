"""`budget`: the SNR from which on each scenario meets its demand under its limits.

Start at `required.required_snr`. It asks a `service.Service` whether the demand is met at some SNR,
has `crossing` find a place where that changes, and has `above` show that it is met at every higher
SNR. `reasons` says why a demand is infeasible, and `question` makes the columns of a sweep.
"""
