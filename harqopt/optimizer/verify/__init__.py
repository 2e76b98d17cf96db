"""Checking a policy by playing the protocol packet by packet, without the evaluator.

`checks` says what is checked and how it is judged. `plain` and `played` measure it, `bit_level`
sizes packets for the link, `run` shares the work out, and `wording` explains the result.
"""
