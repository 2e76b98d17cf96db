"""From transforms back to probabilities, on further contours until the error is small enough."""
