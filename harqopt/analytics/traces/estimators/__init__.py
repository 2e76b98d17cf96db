"""The fading law behind a trace of SNRs.

`odd_samples` finds what is no fading, `samples` takes the shadowing out, `correlation` finds the
time scale of what is left, `scale` settles the two against each other, `moments` gives m and ρ with
their limits, `influence` finds a sample that rules them, and `tail` and `rounds` say where a law
with those values is optimistic.
"""
