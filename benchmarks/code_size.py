"""The size of the package in nodes of its syntax trees, by folder, against an earlier commit.

python -m benchmarks.code_size [COMMIT]

Nodes do not count layout or comments, so plainer lines cost nothing. The reader and the backends
are listed, but are left out of the total.
"""

from __future__ import annotations

import ast
import sys
from collections import Counter
from pathlib import Path

from benchmarks.harness import ROOT, THIRD_RELEASE, checkout_of, print_table

APART = ("_backends", "_files")


def nodes_by_folder(checkout: Path) -> Counter[str]:
    package = checkout / "gpu_npcp"
    counts: Counter[str] = Counter()
    for path in package.rglob("*.py"):
        first, *inner = path.relative_to(package).parts
        tree = ast.parse(path.read_text("utf-8"))
        counts[first if inner else "top level"] += sum(1 for _ in ast.walk(tree))
    counts["total"] = sum(count for folder, count in counts.items() if folder not in APART)
    return counts


def main() -> None:
    commit = sys.argv[1] if sys.argv[1:] else THIRD_RELEASE
    with checkout_of(commit) as earlier:
        before = nodes_by_folder(earlier)
    now = nodes_by_folder(ROOT)
    rows = [[folder, f"{before[folder]:,}", f"{now[folder]:,}"] for folder in sorted(now)]
    print_table(["Folder", commit, "Now"], rows)
    print(f"\nThe total has changed by {now['total'] / before['total'] - 1:+.1%}.")


if __name__ == "__main__":
    main()
