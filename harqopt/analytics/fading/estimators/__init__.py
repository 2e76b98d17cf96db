"""The fading law behind a trace of SNRs.

`samples` takes the shadowing out, `correlation` finds the time scale of what is left, `scale`
settles the two against each other, `moments` gives m and ρ with their limits, and `tail` and
`rounds` say where a law with those values is optimistic.
"""
