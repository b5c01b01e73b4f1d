"""Records what a release gives, in a folder named for its commit.

From the release's checkout, with that on PYTHONPATH:
`python .../tests/release/take_snapshot.py FOLDER`.
"""

import contextlib
import hashlib
import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import files
import usage


def _command(line):
    command = [sys.executable, "-m", "gpu_npcp", *line.split()]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _record_checkpoint(folder):
    """Keep a study's table, and its checkpoint as a crash would have left it."""
    path = folder / "checkpoint.json"
    with contextlib.suppress(FileNotFoundError):
        path.unlink()
    table, saved = usage.interrupted_study(path), json.loads(path.read_text())
    for scenario in saved["scenarios"][1:]:
        del scenario["blocks"]["1"]
    content = {key: saved[key] for key in ("study", "scenarios")}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    path.write_text(json.dumps(saved | {"sha256": hashlib.sha256(text.encode()).hexdigest()}))
    return usage.plain(table)


def _record_batch_checkpoint(folder):
    """Keep a batch's result, and its checkpoint as a crash after one piece would have left it."""
    from gpu_npcp._input.many_series import grid_pieces
    from gpu_npcp._procedures.batches import scheduling

    tested = []

    def crashing(plan, piece, method, *rest, real=scheduling._on_piece):
        if method.__name__ == "test":
            if tested:
                raise KeyboardInterrupt
            tested.append(piece)
        return real(plan, piece, method, *rest)

    path = folder / "batch_checkpoint.npz"
    path.unlink(missing_ok=True)
    with (
        mock.patch.object(grid_pieces, "VALUES_A_PIECE", 600),
        mock.patch.object(scheduling, "_on_piece", crashing),
        contextlib.suppress(KeyboardInterrupt),
    ):
        usage.interrupted_batch(path)
    return usage.plain(usage.interrupted_batch(None))


def record(folder):
    warnings.simplefilter("ignore")
    stored = usage.storable()
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored, 4))
    recorded = {
        "surface": usage.surface(),
        "flags": {
            command: usage.flags(_command(f"{command} --help")) for command in usage.COMMANDS
        },
        "calls": {name: usage.plain(call()) for name, call in usage.CALLS.items()},
        "commands": {line: usage.read_output(_command(line)) for line in usage.COMMAND_LINES},
        "verdicts": {name: repr(each).splitlines()[0] for name, each in stored["results"].items()},
        "stored searches": {name: usage.plain(each) for name, each in stored["searches"].items()},
        "search commands": {
            line: usage.form(usage.read_output(_command(line))) for line in usage.SEARCH_LINES
        },
        "files": {
            name: usage.plain(files.read(entry))
            for name, entry in files.read_soundly_by(folder.name).items()
        },
        "checkpoint": _record_checkpoint(folder),
    }
    if usage.SINCE_75626BC:
        recorded["batch checkpoint"] = _record_batch_checkpoint(folder)
        (folder / "monitors").mkdir(exist_ok=True)
        for name, monitor in stored["monitors"].items():
            monitor.save(folder / "monitors" / f"{name.replace(' ', '_')}.json")
    lines = [
        f"{json.dumps(f'{part}: {name}')}: {json.dumps(value)}"
        for part, entries in recorded.items()
        for name, value in entries.items()
    ]
    (folder / "record.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
