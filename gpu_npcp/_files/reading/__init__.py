"""Reads files as people have them: `sources`, then `layout`, then `data_columns`."""
