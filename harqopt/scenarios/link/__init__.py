"""The link of a run: its modem, fading and rate set, and what they make of the fields.

`options` holds those three, and `load` checks them and reads their files. `effects` says which
optional fields count under them, and `setup` has scenarios resolved to what their outage needs.
`fading_names` turns other names of a channel into the flags for it.
"""
