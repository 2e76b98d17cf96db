"""What the commands store, and how it is read again. `optimizer` computes what goes in here.

- `writers` writes result tables, whose shared columns are in `columns`.
- `policy` holds policies, with their lookup and their exports.
- `search` holds the journal of a search, and `checkpoint` the finished chunks of other long work.
- `modem` gives the modem that a result names, which exports and `optimizer` share.
- `report` turns stored results into pages.

Outputs go through `atomic`, so that none is ever seen half written.
"""
