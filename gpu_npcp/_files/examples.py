"""The example series. Their sources are in `data/README.md`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from gpu_npcp._checks import check_choice

if TYPE_CHECKING:
    import pandas as pd

EXAMPLES = ("nile", "atlantic_hurricanes", "us_real_interest", "mauna_loa_co2")


def example_path(name: str) -> Path:
    return Path(__file__).parents[1] / "data" / f"{check_choice('name', name, EXAMPLES)}.csv"


def load_example(name: str) -> pd.DataFrame:
    """Return a real series as a DataFrame with a time index.

    Parameters
    ----------
    name : {"nile", "atlantic_hurricanes", "us_real_interest", "mauna_loa_co2"}
        The annual flow of the Nile at Aswan, 1871-1970; four measures of each Atlantic hurricane
        season, 1979-2022; the quarterly US real interest rate, 1959-2009; or monthly carbon
        dioxide at Mauna Loa, 1965-2001.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import gpu_npcp as npcp
    >>> npcp.load_example("nile").shape
    (100, 1)
    """
    import pandas as pd

    frame = pd.read_csv(example_path(name), index_col=0)
    if frame.index.name in ("quarter", "month"):
        frame.index = pd.PeriodIndex(frame.index, freq=frame.index.name[0].upper())
    return frame
