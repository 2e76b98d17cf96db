"""Many scenarios at once: chunks, their results, resuming and forecasts. Start at `sweep`."""
