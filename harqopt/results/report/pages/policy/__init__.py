"""The pages of a policy, in `page` and `adaptive`, and of the commands that check or use one."""
