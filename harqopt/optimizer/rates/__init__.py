"""Choosing a rate: the best free rate, or the best member of a rate set."""
