"""Outage-constrained rate selection for HARQ over time-correlated Nakagami fading."""
