"""Loading a stored policy, which `document` wrote and policy.schema.json describes.

`reading` loads the file, refuses it for any of its `contradictions`, and brings one of an earlier
format up to date by `migration`.
"""
