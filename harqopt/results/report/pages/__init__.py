"""The page and the plots of each command's result.

A module here is named after its command, and `sweep` serves both `optimize` and `outage`. Its one
`*_report` function returns the `Report` that `optimizer.report` asks for. The larger pages keep
their plots or their findings in modules of their own, and `ranking` names the rows of a site list.
"""
