"""`gpu-npcp power`."""

from __future__ import annotations

import argparse
import ast
import functools
import sys
from collections.abc import Callable
from typing import Any

from gpu_npcp._checks import integer_or_word
from gpu_npcp._cli.arguments import (
    add_test_options,
    check_outputs,
    deliver,
    given,
    keywords_of,
    listed,
    path,
)
from gpu_npcp._files.table_formats import save_table, write_csv
from gpu_npcp._input.options import METHODS
from gpu_npcp._procedures.power.laws import AR1, FAMILIES, Copula
from gpu_npcp._procedures.power.protocol import LISTABLE, is_list
from gpu_npcp._procedures.power.scenarios import scenario_grid
from gpu_npcp._procedures.power.study import power_study

_SHAPE = ("cycle", "cycle_spread", "slope", "slope_after", "relation", "relation_after")
_OWN_STUDY = (
    "n",
    "before",
    "after",
    "t",
    "statistic",
    "alpha",
    "method",
    "covariates",
    "size_corrected",
    *_SHAPE,
)
_LAW_HELP = (
    "A law is a distribution of scipy.stats, a copula (clayton, gumbel, gaussian, independence) or "
    "ar1, written as a call: 'norm(0.5, 1)', 'clayton(0.5, margins=expon(), d=3)', 'ar1(0.5)'. "
    "--after none gives the level."
)
_POOLED_HELP = (
    " --n-resamples pooled draws one replicate for each sample, which is many times faster and "
    "approximate."
)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("power", help="run a power study", epilog=_LAW_HELP + _POOLED_HELP)
    parser.set_defaults(command=_run)
    add = parser.add_argument
    add("--paper", choices=[*"12345", "all"], help="reproduce a table of the paper")
    add(
        "--samples",
        type=int,
        default=1000,
        help="the number of series to simulate for each scenario (default: 1000)",
    )
    add(
        "--out",
        type=path,
        metavar="FILE",
        help="the rates, as .csv, .tsv, .json, .xlsx or .parquet",
    )
    add("--plot", type=path, metavar="IMAGE", help="save a figure")
    add(
        "--checkpoint",
        type=path,
        metavar="JSON",
        help="save finished work here, and resume from it",
    )
    add("--scheduler", metavar="ADDRESS", help="spread the work over this Dask cluster")
    add = parser.add_argument_group("a study of your own").add_argument
    add("--n", type=listed(int), help="sample sizes, such as 50,100,200")
    add(
        "--before",
        action="append",
        metavar="LAW",
        help="the distribution before the change; repeatable",
    )
    add("--after", action="append", metavar="LAW", help="the distribution after it; repeatable")
    add("--t", type=listed(float), help="positions of the change (default: 0.5)")
    add("--cycle", type=listed(float), metavar="A,B,..", help="added to the rows, season by season")
    add("--cycle-spread", type=listed(float), metavar="A,B,..", help="factors, season by season")
    add("--slope", type=listed(float), help="the rise per row of a line that is added")
    add("--slope-after", type=listed(float), help="the slope after the change")
    add("--given", dest="covariates", metavar="LAW", help="the distribution of the covariates")
    add("--relation", type=listed(float), help="their coefficient (default: 1)")
    add("--relation-after", type=listed(float), help="their coefficient after the change")
    add(
        "--statistic",
        type=listed(str),
        metavar="NAMES|all",
        help="the statistics to study (default: all those of the paper)",
    )
    add("--alpha", type=_one_or_more(float), help="significance levels (default: 0.05)")
    add("--method", type=listed(str), help=f"one or more of {','.join(METHODS)}")
    add("--size-corrected", action="store_true", help="add the power at an exact level")
    add("--gamma", type=_one_or_more(float), help="weights for changes near the ends, 0 to 0.5")
    add(
        "--bandwidth",
        type=_one_or_more(integer_or_word),
        metavar="B|auto",
        help="allow for autocorrelation; one or more, such as 1,auto",
    )
    add_test_options(parser, without=("method", "nan_policy", "given", *LISTABLE))


def _one_or_more(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    def values(text: str) -> Any:
        return listed(convert)(text) if "," in text else convert(text)

    return values


def parse_law(text: str) -> Any:
    """Build a law from its written form. Nothing is evaluated but the calls that make laws."""
    from scipy import stats

    makers = {family: functools.partial(Copula, family) for family in FAMILIES} | {"ar1": AR1}

    def build(node: ast.expr) -> Any:
        if isinstance(node, (ast.List, ast.Tuple)):
            return [build(item) for item in node.elts]
        if isinstance(node, ast.Name):
            node = ast.Call(node, [], [])
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return ast.literal_eval(node)
        maker: Any = makers.get(node.func.id) or getattr(stats, node.func.id, None)
        if node.func.id not in makers and not hasattr(maker, "rvs"):
            raise ValueError(f"there is no law named {node.func.id!r}")
        keywords = {str(each.arg): build(each.value) for each in node.keywords}
        return maker(*map(build, node.args), **keywords)

    try:
        return None if text.lower() == "none" else build(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError) as error:
        raise ValueError(f"cannot read the law {text!r}: {error}. {_LAW_HELP}") from None


def _run(options: argparse.Namespace) -> None:
    check_outputs(options, "out", "plot", inputs=list(given(options, "checkpoint").values()))
    keywords = keywords_of(options) | given(options, "checkpoint")
    keywords |= {"n_samples": options.samples, "client": getattr(options, "scheduler", None)}
    if "paper" in options:
        from gpu_npcp._procedures.power import paper

        for flag in given(options, *_OWN_STUDY):
            name = {"covariates": "given"}.get(flag, flag).replace("_", "-")
            raise ValueError(f"--paper sets the scenarios and methods, so it excludes --{name}")
        if any(is_list(keywords.get(name)) for name in LISTABLE):
            raise ValueError("--paper has one rate for each cell, so it takes no lists")
        cells = paper.printed_tables()
        wanted = paper.TABLES if options.paper == "all" else [options.paper]
        table = paper.reproduce(cells[cells["table"].isin(wanted)], **keywords)
    elif "n" in options and "before" in options:
        before, after = (
            [parse_law(text) for text in getattr(options, name, ["none"])]
            for name in ("before", "after")
        )
        covariates = parse_law(getattr(options, "covariates", "none"))
        grid = scenario_grid(
            options.n, before, after, given=covariates, **given(options, "t", *_SHAPE)
        )
        names = getattr(options, "statistic", ["all"])
        keywords |= given(options, "alpha", "size_corrected")
        if isinstance(keywords.get("column_types"), dict):
            raise ValueError("the columns of a study have no names; give one --type for them all")
        table = power_study(grid, None if names == ["all"] else names, **keywords)
    else:
        raise ValueError("give --paper TABLE, or --n and --before for a study of your own")

    print(f"{len(table)} rejection rates, seed {table.attrs['seed']}", file=sys.stderr)
    if "out" in options:
        mixed = [name for name in table if table[name].dropna().map(type).nunique() > 1]
        storable = table.astype(dict.fromkeys(mixed, "string"))  # Parquet has one type a column
        deliver(table, options.out, lambda: save_table(storable, options.out))
    else:
        write_csv(table, sys.stdout)
    if "plot" in options:
        from gpu_npcp._results.plots import canvas, power_figure

        draw = power_figure.plot_against_paper if "paper" in options else power_figure.plot_power
        canvas.save(draw(table), options.plot)
