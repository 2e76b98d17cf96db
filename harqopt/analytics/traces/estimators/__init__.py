"""Estimators of the fading law behind a trace of SNRs. `optimizer.fit` calls them in this order.

1. `odd_samples` finds the samples that are no fading.
2. `scale` divides the shadowing out. For that, `samples` gives the local mean over a window, and
   `correlation` gives the Doppler shift, from which the window's length follows.
3. `influence` finds a single sample that decides much of m or ρ.
4. `moments` gives m and ρ with their limits.
5. `tail` and `rounds` say where a law with those values is optimistic.

A stretch is a part of the trace without a gap. A wavelength of travel takes the time 1/f_D, where
f_D is the largest Doppler shift.
"""
