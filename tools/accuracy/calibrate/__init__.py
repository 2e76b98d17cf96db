"""The audit of `calibrate`, on made-up logs of receivers whose true curves are known."""
