"""`harqopt policy --adaptive`: building a controller for unknown channels.

    plan        from the user's input to the link and the ranges, refusing what would be ignored
    scenario    from that link to an ordinary scenario, which `replay` and `stress` use too
    build       the parts of the design as tasks, and the policy that they make
    remarks     what to tell the user of it
    resumable   finished parts in a checkpoint

The design itself is in `analytics.closed_loop.controller`.
"""
