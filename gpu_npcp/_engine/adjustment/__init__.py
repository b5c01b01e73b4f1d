"""Applies `season` and `trend` to any statistic, and warns where they were left out."""
