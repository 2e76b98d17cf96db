"""The settings that make a stack behave as a policy or a tuned loop assumes.

`assumed` declares what is assumed of one direction, in our own terms. `srsran` and `oai` turn that
into their stack's keys, each a `Setting` beside its default, and say what cannot be set. From that
one list, `files` writes a file or names the defaults that differ. `tables` finds what a table
assumes, and `adaptive.settings` what a controller does.
"""
