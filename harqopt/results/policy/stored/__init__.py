"""A policy's JSON file, whose schema is policy.schema.json in the package above.

`document` writes the file. `reading` loads it, refuses it for any of its `contradictions`, and
brings one of an earlier format up to date by `migration`.
"""
