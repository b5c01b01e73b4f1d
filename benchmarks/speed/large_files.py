"""Large files: reading a table against pandas, a compressed grid, and a cap on memory.

python -m benchmarks.speed.large_files [tables|compressed|grid]
"""

from __future__ import annotations

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import ROOT, describe_machine, print_table, run_in

MEASURE = """
import re, time, pandas as pd, gpu_npcp as npcp
began = time.process_time()
frame = {}
print(time.process_time() - began)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
CAP = 2_000_000_000


def tables(folder: Path) -> None:
    rng, rows, path = np.random.default_rng(0), [], folder / "table.csv"
    for title, n, d, form in [
        ("Time stamps and 2 columns", 2_900_000, 2, "%Y-%m-%d %H:%M:%S"),
        ("dd.mm.yyyy hh:mm and 2 columns", 3_200_000, 2, "%d.%m.%Y %H:%M"),
        ("A count and 10 columns", 1_300_000, 10, None),
    ]:
        frame = pd.DataFrame(rng.normal(50, 9, (n, d)).round(3)).add_prefix("x")
        frame.index = (
            pd.date_range("2000", periods=n, freq="min").strftime(form) if form else frame.index
        )
        frame.to_csv(path, index_label="time")
        dates = f", parse_dates=['time'], date_format='{form}'" if form else ""
        calls = f"npcp.read_series('{path}')", f"pd.read_csv('{path}'{dates})"
        ours, theirs = (
            np.array(run_in(ROOT, "-c", MEASURE.format(call)).split(), float) for call in calls
        )
        seconds, memory = ours / theirs
        size = f"{path.stat().st_size / 1e6:.0f} MB"
        rows.append(
            [
                f"{title}, {size}",
                f"{ours[0]:.1f} s, {seconds:.1f}x",
                f"{ours[1] / 1e3:.0f} MB, {memory:.1f}x",
            ]
        )
    print_table(["CSV", "Time, and against pandas", "Peak memory, and against pandas"], rows)


def grid(folder: Path) -> None:
    """A hundredth of the cells step by 1 sd, under a yearly cycle."""
    import xarray as xr

    values = np.random.default_rng(0).standard_normal((480, 250, 400), np.float32)
    values += 5 * np.sin(np.arange(480, dtype=np.float32) * np.pi / 6)[:, None, None]
    values[240:, :25, :40] += 1
    coordinates = {"time": pd.date_range("1981", periods=480, freq="MS")}
    coordinates |= {"lat": np.linspace(-60, 60, 250), "lon": np.linspace(0, 359, 400)}
    xr.DataArray(values, coordinates, name="tas").to_netcdf(folder / "grid.nc")
    flags = f"batch {folder}/grid.nc --auto --seed 1 --out {folder}/out.nc"
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gpu_npcp", *flags.split(), "--plot", f"{folder}/map.png"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
        stdout=subprocess.DEVNULL,
        check=True,
    )
    seconds, peak = (
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
    )
    changed = xr.load_dataset(folder / "out.nc")["changed"].values
    true = changed[:25, :40].sum()
    row = [f"{seconds:.0f} s", f"{peak / 1e3:.0f} MB", true, changed.sum() - true]
    print_table(["100,000 cells of 480 months", "Peak memory", "Found, of 1,000", "False"], [row])


COUNT_BYTES = """
import contextlib, io, sys
from gpu_npcp import _cli
from gpu_npcp._files.reading.netcdf.values import _OnDisk
size = 0
def so_far():
    return int(open("/proc/self/io").read().split()[1])
def counted(self, key, read=_OnDisk._read):
    global size
    before, found = so_far(), read(self, key)
    size += so_far() - before
    return found
_OnDisk._read = counted
with contextlib.redirect_stdout(io.StringIO()):
    assert _cli.run(["batch", sys.argv[1], "--n-resamples", "1", "--statistic", "pettitt"]) == 0
print(size)
"""


def compressed(folder: Path) -> None:
    """Count the bytes that Linux hands over while the values of the file are being read."""
    import xarray as xr

    values = np.random.default_rng(0).standard_normal((480, 100, 150), np.float32)
    times = {"time": pd.date_range("1981", periods=480, freq="MS")}
    encoding = {"tas": {"zlib": True, "chunksizes": (1, 100, 150)}}
    path = folder / "packed.nc"
    xr.DataArray(values, times, ("time", "y", "x"), "tas").to_netcdf(path, encoding=encoding)
    read = int(run_in(ROOT, "-c", COUNT_BYTES, str(path)))
    row = [f"{size / 1e6:.0f} MB" for size in (path.stat().st_size, read)]
    print_table(["A file with a chunk for each month", "Read"], [row])


if __name__ == "__main__":
    print(describe_machine())
    for each in (grid, compressed, tables):
        if sys.argv[1:] in ([], [each.__name__]):
            with tempfile.TemporaryDirectory() as name:
                each(Path(name))
