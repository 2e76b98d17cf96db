"""Playing a policy over a trace, beside an outer loop and the best fixed offset."""
