"""The rules that need nothing but an episode, and the kernels that rules apply to its reports.

Rules that need a policy or limits are in `optimizer.closed_loop`.
"""
