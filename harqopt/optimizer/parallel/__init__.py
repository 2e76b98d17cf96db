"""Where work runs: in this process, on this machine's cores or on a Dask cluster.

`workers` holds the user's choice. `processes` and `cluster` run numbered tasks through one
interface, and know nothing of what a task computes. `progress` reports how far a task has come, and
`allocator` tunes the memory of the processes that compute.
"""
