"""Compiles CUDA source with g++, and runs its kernels."""

import ctypes
import functools
import hashlib
import itertools
import os
import platform
import re
import struct
import subprocess
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CACHE = (HERE.parent.parent / "build" / "emulator").resolve()
FLAGS = ["-std=c++20", "-ffp-contract=off", "-pthread", "-Wno-unknown-pragmas"]
FLAGS += ["-march=native"] if platform.machine() == "x86_64" else []
MODES = {
    "fibers": ["-O2", "-fPIC", "-fno-gnu-unique", "-DEMULATOR_FIBERS"],
    "address": ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    "thread": ["-O1", "-g1", "-fsanitize=thread"],
}
_seeds = itertools.count()


class KernelFault(BaseException):
    """A sanitizer, or the emulator, objected to a kernel. No fallback may swallow that."""


def _compile(text, arguments):
    key = "".join([text, (HERE / "device.h").read_text(), *map(str, arguments), platform.node()])
    target = CACHE / hashlib.sha256(key.encode()).hexdigest()[:24]
    if not target.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = target.with_suffix(f".{os.getpid()}")
        command = ["g++", *FLAGS, f"-I{HERE}", "-xc++", "-", "-xnone", *arguments, "-o", partial]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        partial.replace(target)
    return target


@functools.cache
def entry_points(source):
    return re.findall(r'extern "C" __global__ void(?: __launch.*)?\s+(\w+)\(', source)


@functools.cache
def build(source, mode):
    names = entry_points(source)
    # The compiler works out each kernel's bound, as a constant that stands before the kernel.
    source = re.sub(
        r'extern "C" __global__ void(?: __launch_bounds__\((.*)\))?(\s+)(\w+)\(',
        lambda found: (
            f"constexpr int {found[3]}_bounds[] = {{{found[1] or 1024}}}; void{found[2]}{found[3]}("
        ),
        source,
    )
    # The two things that no macro can do: each team needs its own copy of the entry points, and
    # dynamic shared memory is a pointer here.

    source = re.sub(
        r"extern __shared__ (\w+) (\w+)\[\];", r"\1* \2 = (\1*)dynamic_shared();", source
    )
    teams = range(1 if mode == "fibers" else 2)
    lines = ['#include "device.h"']
    lines += [f'namespace team{t} {{\n#line 1 "kernel.cu"\n{source}\n}}' for t in teams]
    lines.append("void run_kernel(int kernel, int team, const unsigned long long* slots) {")
    for (number, name), t in itertools.product(enumerate(names), teams):
        lines.append(f"if (kernel == {number} && team == {t}) call(&team{t}::{name}, slots);")
    lines.append("}\nvoid describe_kernel(int kernel, char* signature) {")
    for number, name in enumerate(names):
        lines.append(f"if (kernel == {number}) write_signature(&team0::{name}, signature);")
    lines.append('}\nextern "C" int most_threads(int kernel) {')
    for number, name in enumerate(names):
        lines.append(f"if (kernel == {number}) return team0::{name}_bounds[0];")
    lines.append("return 0;")
    runtime = (HERE / ("fibers.cpp" if mode == "fibers" else "threads.cpp")).read_text()
    link = [_compile(runtime, [*MODES[mode], "-c"])] + ["-shared"] * (mode == "fibers")
    return _compile("\n".join([*lines, "}"]), [*MODES[mode], *link])


@functools.cache
def _library(source):
    library = ctypes.PyDLL(str(build(source, "fibers")))  # the GIL keeps launches apart
    library.launch.restype = ctypes.c_char_p
    return library


@functools.cache
def signature(source, name):
    text = ctypes.create_string_buffer(256)
    _library(source).describe_kernel(entry_points(source).index(name), text)
    return text.value.decode().split()


def narrow_sums(source):
    """Return the variables of type Real or float that some statement adds to.

    A name comes once for each declaration.
    """
    code = re.sub(r"//.*", "", source)
    names = []
    for declaration in re.finditer(r"(?<!const )\b(?:Real|float) (\w[^;{]*(?:{}[^;{]*)*);", code):
        listed = re.sub(r"\([^()]*\)", "", declaration[1])
        depth = np.cumsum([(each == "{") - (each == "}") for each in code[declaration.end() :]])
        scope = code[declaration.end() :][: np.argmax(np.append(depth, -1) < 0)]
        for name in re.findall(r"(?:^|, )(\w+)", listed):
            own = rf"\b{name}(?:\[\w+\])?"
            if re.search(rf"{own} (?:[+-]=|= [^;]*(?:{own}\)+;|{own} \+ ))", scope):
                names.append(name)
    return sorted(names)


def most_threads(source, name):
    """Return the largest block that a kernel may be launched with."""
    return _library(source).most_threads(entry_points(source).index(name))


def run(source, name, blocks, threads, shared, arguments, mode, first_block=0):
    """An argument is the bytes of a scalar, or a whole allocation with an offset into it.

    Fibers can skip the blocks before `first_block`.
    """
    if mode != "fibers":
        program = build(source, mode)
        return _run_sanitized(
            program, entry_points(source).index(name), blocks, threads, shared, arguments
        )
    slots = b"".join(
        each.ljust(8, b"\0")
        if isinstance(each, bytes)
        else struct.pack("Q", each[0].ctypes.data + each[1])
        for each in arguments
    )
    failure = _library(source).launch(
        entry_points(source).index(name), first_block, blocks, threads, shared, slots, next(_seeds)
    )
    if failure:
        raise KernelFault(f"{name}: {failure.decode()}")


def _run_sanitized(program, kernel, blocks, threads, shared, arguments):
    buffers = {id(each[0]): each[0] for each in arguments if not isinstance(each, bytes)}
    request = [struct.pack("6q", kernel, blocks, threads, shared, len(buffers), len(arguments))]
    for buffer in buffers.values():
        request += [struct.pack("q", buffer.nbytes), buffer.tobytes()]
    for each in arguments:
        if isinstance(each, bytes):
            request += [struct.pack("q", -1), each.ljust(8, b"\0")]
        else:
            request.append(struct.pack("2q", list(buffers).index(id(each[0])), each[1]))
    # ThreadSanitizer cannot start under the widest address randomisation, so that is turned off.
    done = subprocess.run(
        ["setarch", "-R", program],
        input=b"".join(request),
        capture_output=True,
        env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"},
        timeout=300,
    )
    if done.returncode:
        raise KernelFault(done.stderr.decode()[:3000])
    offset = 0
    for buffer in buffers.values():
        memoryview(buffer).cast("B")[:] = done.stdout[offset : offset + buffer.nbytes]
        offset += buffer.nbytes
