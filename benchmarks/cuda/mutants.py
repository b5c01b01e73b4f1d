"""Plants faults in the CUDA backend, one at a time, and counts how many the tests notice.

    python -m benchmarks.cuda.mutants [PATTERN]

runs the mutants whose kind and description match. Each rule below is applied wherever it matches,
so a new kernel is covered as it stands. Those in `equivalent_mutants.py` are not run, and it
exits with 1 if any other survives. Needs no GPU.
"""

from __future__ import annotations

import os
import queue
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.cuda.equivalent_mutants import EQUIVALENT
from benchmarks.harness import ROOT, print_table

LIMITS = r"n|m|d|slabs|tiles|used|n_taps|end|threads|stop|points|splits|first|(?:side\.)?size"
KERNEL_RULES = [
    # kind, pattern, replacement
    ("bound", r">= count", "> count"),
    ("bound", rf"(?<=; )(\w+) < ({LIMITS})(?=[; ])(?! -)", r"\1 < \2 - 1"),
    ("bound", r"(?<=< )n - 1(?=;)", "n - 2"),
    ("bound", r"min\((\w[^,()]*), n - 1\)", r"(\1)"),
    ("bound", r"\bmin\((WARP|TILE|n|m - 1), ", r"min(\1 + 1, "),
    ("bound", r"first_end\[256\]", "first_end[128]"),
    ("bound", r"min\((points|ROWS), n - (\w+)\)", r"min(\1, n - \2 - (n % \1 == 0))"),
    ("comparison", r"(?<=[\]\w)]) <= ", " < "),
    ("comparison", r"(?<=[\]\w)])(?<!COUNT) > (?!best)", " >= "),
    ("comparison", r" >= (?!count)", " > "),
    (
        "comparison",
        r"\b(all\[j\]|values\[low\]|r|row|k|i|high|low|warp) < "
        r"(mine|values\[high\]|used|rows|n \?|n\)|lag|split|me\.warps)",
        r"\1 <= \2",
    ),
    ("width", r"\bIndex\((?=[a-z])", "int("),
    ("width", r"\(long long\)", "(int)"),
    ("width", r"\b(Index|long long)(?= (total = 0|so_far = 0|s, slab))", "int"),
    ("width", r"double\(peak\)", "double(int(peak))"),
    ("width", r"(?<=const )Index(?= \w+ = )", "int"),
    ("block", r"global_thread\(\)(?=[;,)])", "(Index(blockIdx.x) * 32 + threadIdx.x % 32)"),
    ("block", r"(?<=__launch_bounds__\()(256|MAX_WARPS \* WARP)", "128"),
    ("precision", r"(?<!const )\bdouble(?= \w+ = (0|sums\[0\]|first \?))", "float"),
    ("precision", r"\bSum<Real>(?= )", "Plain<Real>"),
    ("precision", r"(?<=totals\[j\])\.add", ".high += "),
    ("barrier", r"__syncthreads\(\);", ";"),
    ("offset", r"first_(replicate|tile) \+ ", ""),
    ("offset", r" \+ first\b| - first_row\b|first_row / 4 \+ ", ""),
    ("offset", r"% drawn_samples", "* 0"),
    ("offset", r"first_tile == 0", "true"),
    ("offset", r"(SQUARES|PEAKS) && !first", "SQUARES && PEAKS && !first"),
    ("offset", r"first \? kept", "false ? kept"),
    ("width", r"thresholds\[row\]", "float(thresholds[row])"),
    ("offset", r"(?<=[a-z]) [+-] 1(?=[\])]| \?)", ""),
]
PLAIN_SUM = """template <typename T> struct Plain : Sum<T> {
    __device__ void add(T term) { this->high += term; }
};
"""
"""A sum that has lost its compensation."""
HOST_RULES = [
    ("offset", r"\[samples\]", "[: samples.stop - samples.start]"),
    ("offset", r"draws\.first_replicate \+ ", ""),
    ("offset", r"(?<=\+ )replicates\.start|(?<=m, )part\.start", "0"),
    ("offset", r"slice\(0, 1\) if shared else samples", "slice(0, samples.stop - samples.start)"),
    ("offset", r"directions\[part\]", "directions[:width]"),
    ("bound", r"-\(-([\w.]+) // (WARP|BLOCK)\)", r"max(1, \1 // \2)"),
    ("bound", r"rows \+ 6", "rows + 3"),
    ("offset", r"\bpart\.start(?= \*)|(?<=\+ )part\.start|(?<= )rows\.start(?=,)", "0"),
    ("width", r"thresholds\.T", "thresholds.T.astype(np.float32)"),
    ("device", r", array\.device:", ":"),
    ("device", r"with beside\([\w.]+\):", "with faults.translated():"),
    ("device", r"on_device\((work\.device|device)\)", "on_device(None)"),
    ("budget", r"(?<=MULTIPROCESSOR = )2e10", "4e11"),
]
BACKENDS = ROOT / "gpu_npcp/_backends"
HOST_FILES = [*sorted((BACKENDS / "cuda").glob("*.py")), BACKENDS / "__init__.py"]
PRODUCTS = ("products", "gram", "estimates", "quadratic", "hat")
TESTS_OF_A_FILE = dict.fromkeys(PRODUCTS, ("products",)) | {
    "scores": ("scores",),
    "regression": ("scores",),
    "episodes": ("scores.py::test_episodes",),
    "paths": ("paths",),
    "pairs": ("placed", "products"),
    **dict.fromkeys(("tensors", "tensor_functions", "tensor_kernels"), ("tensors", "placed")),
    "routes": ("scores", "products"),
    "draws": ("boundaries", "scores", "cuda"),
    "ranks": ("boundaries", "fallback"),
}
"""By the file's stem. Any other has `test_boundaries.py`."""
TESTS_OF_A_KIND = {
    "width": ("overflow",),
    "barrier": ("sanitizers",),
    "block": ("blocks",),
    "precision": ("precision",),
    "device": ("devices",),
    "budget": ("launches",),
}
"""These run first."""
EVERY_KERNEL = "boundaries.py::test_every_kernel_with_threads_to_spare"
ADDRESSES = "sanitizers.py::test_kernels_are_clean_under_the_sanitizers[address]"
TIME_LIMIT = 400


class Mutant(NamedTuple):
    kind: str
    path: Path
    text: str
    description: str


def mutants() -> Iterator[Mutant]:
    for path in [*sorted((ROOT / "kernels").iterdir()), *HOST_FILES]:
        text, seen = path.read_text(), Counter[str]()
        for kind, pattern, replacement in HOST_RULES if path in HOST_FILES else KERNEL_RULES:
            for found in re.finditer(pattern, text):
                start = text.rfind("\n", 0, found.start()) + 1
                before, after = text[start : found.start()], text[found.end() :].partition("\n")[0]
                if "//" in before and path not in HOST_FILES:
                    continue
                new = found.expand(replacement)
                shown = f"{before.lstrip()[-24:]}[{found[0]} => {new}]{after[:16]}".strip()
                seen[shown] += 1
                description = f"{path.name}: {shown}" + (
                    f" #{seen[shown]}" if seen[shown] > 1 else ""
                )
                changed = text[: found.start()] + new + text[found.end() :]
                changed = PLAIN_SUM * ("Plain<" in new) + changed
                yield Mutant(kind, path.relative_to(ROOT), changed, description)


def tests_for(mutant: Mutant) -> list[str]:
    """Leaving tests out saves hours, and can only make more mutants survive."""
    of_file = TESTS_OF_A_FILE.get(mutant.path.stem, ("boundaries",))
    names = [*TESTS_OF_A_KIND.get(mutant.kind, ()), *of_file, "overflow"]
    files = [name if "::" in name else f"{name}.py" for name in dict.fromkeys(names)]
    may_stray = mutant.path.parent.name == "kernels" and mutant.kind not in TESTS_OF_A_KIND
    return [EVERY_KERNEL, *files] + [ADDRESSES] * may_stray


def tests_pass(checkout: Path, tests: list[str]) -> bool:
    files = [f"tests/backends/cuda/test_{name}" for name in tests]
    selection = ["-m", "", "-k", "not numpy and not numba"]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-xq",
        "--tb=line",
        "--keep-duplicates",
        *files,
        *selection,
    ]
    environment = os.environ | {"PYTHONPATH": str(checkout), "GPU_NPCP_THREADS": "1"}
    try:
        done = subprocess.run(
            command,
            cwd=checkout,
            env=environment,
            capture_output=True,
            text=True,
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        return False
    # A mutant that does not compile proves nothing, so it is listed among the survivors.
    return done.returncode == 0 or bool(
        re.search(r"kernel\.cu:\S+ error: (?!.*libnvrtc)", done.stdout)
    )


def copy_checkout(target: Path) -> Path:
    for name in ("gpu_npcp", "kernels", "tests"):
        shutil.copytree(ROOT / name, target / name)
    shutil.copy(ROOT / "pyproject.toml", target)
    (ROOT / "build").mkdir(exist_ok=True)
    (target / "build").symlink_to(ROOT / "build")  # the emulator's compiled programs
    return target


def main() -> None:
    wanted = sys.argv[1] if sys.argv[1:] else ""
    chosen = [each for each in mutants() if re.search(wanted, f"{each.kind} {each.description}")]
    if not chosen:
        sys.exit(f"No mutant matches {wanted!r}.")
    print(f"{len(chosen)} mutants", flush=True)
    free: queue.SimpleQueue[Path] = queue.SimpleQueue()

    def survives(mutant: Mutant) -> bool:
        if mutant.description in EQUIVALENT:
            return True
        checkout = free.get()
        original = (checkout / mutant.path).read_text()
        try:
            (checkout / mutant.path).write_text(mutant.text)
            lives = tests_pass(checkout, tests_for(mutant))
        finally:
            (checkout / mutant.path).write_text(original)
            free.put(checkout)
        print("LIVES" if lives else "dies ", mutant.description, flush=True)
        return lives

    with (
        tempfile.TemporaryDirectory() as folder,
        ThreadPoolExecutor(workers := os.cpu_count() or 1) as pool,
    ):
        checkouts = [copy_checkout(Path(folder, str(number))) for number in range(workers)]
        needed = list(dict.fromkeys(name for each in chosen for name in tests_for(each)))
        shares = [needed[number::workers] or needed for number in range(workers)]
        if not all(pool.map(tests_pass, checkouts, shares)):
            sys.exit("The tests fail with no mutant.")
        for checkout in checkouts:
            free.put(checkout)
        alive = [
            each for each, lives in zip(chosen, pool.map(survives, chosen), strict=True) if lives
        ]
    unexplained = [each for each in alive if each.description not in EQUIVALENT]
    made, lived, open_ = (
        Counter(each.kind for each in some) for some in (chosen, alive, unexplained)
    )
    rows = [
        [kind, made[kind], made[kind] - lived[kind], lived[kind] - open_[kind], open_[kind]]
        for kind in made
    ]
    print_table(["Kind", "Mutants", "Die", "Equivalent", "Unexplained"], rows)
    sys.exit("\n".join(each.description for each in unexplained) or 0)


if __name__ == "__main__":
    main()
