"""Adaptive policies: a controller that is told nothing of the channel, and its files.

`optimizer.policy.adaptive` builds one, and `analytics.closed_loop.controller` holds its tables and
its calls. This package adds what it was built for, and writes it out.

- `link` and `record` are the data, and `policy` adds the methods that users call.
- `document` is the JSON, and `header` the C. `export` chooses between them.
- `wording` says what the controller promises.
"""
