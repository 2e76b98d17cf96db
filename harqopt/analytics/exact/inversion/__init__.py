"""From transforms back to probabilities, on further contours until the error is small enough.

`sums` adds up the series of `contour`, and `invert` scales it and estimates its error. `refine`
chooses further contours where that error is too large, with the help of `chernoff`.
"""
