"""`tune`: the settings of an outer loop with the most throughput under the limits.

Start at `api`. `plan` turns the input into cases, which are a row each. `search` says which
`settings` to play in each pass and which to choose, `plays` measures them, and `job` shares that
work out and keeps it for a run that resumes. `outputs` makes the table, the notes and the saved
files. `stacks` has the loops of real stacks.
"""
