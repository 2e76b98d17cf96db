"""Classes: tables that each serve a whole range of one field, such as the speeds 3 to 30 km/h.

The range itself is a `ValueClass`, in `terms.value_class`. `integers` gives its edges as firmware
compares them. `scenarios` gives a table's scenarios at any value of its class. `faults` checks the
classes of a stored file. `optimizer.policy.classes` builds such tables.
"""
