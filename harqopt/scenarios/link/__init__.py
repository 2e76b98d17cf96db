"""The link of a run: its modem, fading and rate set, and what they make of the fields.

`load` checks the options and reads their files, and `effects` says which optional fields count
under them. `setup` holds scenarios resolved to what their outage depends on.
"""
