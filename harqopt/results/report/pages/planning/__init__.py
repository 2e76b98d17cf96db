"""The pages that a planner reads: `budget`, and `site_search` for a search at each site.

Both count the sites that meet their demand, which `margins` and `outcomes` judge. `sites` names the
rows, `demand` reads what is asked of each, and `by_case` keeps the cases of a list apart.
"""
