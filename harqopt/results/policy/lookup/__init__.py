"""`harqopt lookup`: applying a policy to SNRs from flags, logs or Python. Start at `rows`."""
