"""The work of each command: it takes `scenarios`, asks `analytics`, and fills `results`.

The folders `sweep`, `policy`, `search`, `assess`, `verify`, `fit`, `replay`, `stress` and `tune`
serve commands. They share the rest: `channels` and `models` turn scenarios into a channel and an
outage model, `limits` and `rates` choose a rate, `approximate` has the other methods, `closed_loop`
plays rules over time, and `parallel` runs tasks.
"""
