"""Site lists: tables with a scenario in each row. Start at `site_columns`."""
