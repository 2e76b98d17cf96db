"""The pages of the commands that play rules in a closed loop: replay, stress and tune."""
