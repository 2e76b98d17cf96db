"""The terms on which a table serves, which it records beside its rows.

- `promise` says whether the limits hold at each SNR, or on average.
- `value_class` is the range of a field throughout which they hold.
- `row_search` says which fields a row gives beside its MCS, and `search_gain` what those gain.
"""
