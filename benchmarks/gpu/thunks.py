"""Compiles for an A100 without one, and reads XLA's list of what the GPU would be told to do."""

import collections
import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"

import jax
from jax.experimental import topologies

_HOLDERS = ("kWhile", "kConditional", "kCommandBuffer", "kSequential")
# No kernel will run, so the assembler need not improve any.
_UNPOLISHED = {"xla_gpu_disable_gpuasm_optimizations": True}
_ITEM = re.compile(r"(\d+): (k\w+) +\[|^ *(condition|body|\w*branch\w*):")


class Thunk(NamedTuple):
    kind: str
    instruction: str  # its line in the compiled program
    parts: list  # of thunks: a loop's test and body, or a conditional's branches


def _tree(listing, instructions):
    root = Thunk("kSequential", "", [[]])
    stack = [(-1, root)]
    for line in listing.splitlines():
        indent = len(line) - len(line.lstrip())
        for number, kind, heading in _ITEM.findall(line):
            if heading:  # the first has lost its indent
                while indent and stack[-1][0] >= indent:
                    stack.pop()
                holder = stack[-1][1]
                holder.parts.extend([[]] if indent and holder.parts[-1] else [])
                continue
            while stack[-1][0] >= indent:
                stack.pop()
            stack[-1][1].parts[-1].append(new := Thunk(kind, instructions[int(number)], [[]]))
            stack.append((indent, new))
            indent += 2
    return root


def a100():
    """A device for which programs compile, but on which none runs."""
    config = (Path(__file__).parent / "a100.txtpb").read_text()
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=config)
    return topology.devices[0]


def _lowered(function, *arguments):
    device = jax.sharding.SingleDeviceSharding(a100())
    placed = jax.tree.map(
        lambda s: jax.ShapeDtypeStruct(s.shape, s.dtype, sharding=device),
        jax.eval_shape(lambda *given: given, *arguments),
    )
    return jax.jit(function).lower(*placed)


def _megabytes(program):
    memory = program.memory_analysis()
    used = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return used / 1e6


def megabytes(function, *arguments):
    return _megabytes(_lowered(function, *arguments).compile(_UNPOLISHED))


def compiled(function, *arguments, **options):
    """The tree of thunks, and the peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        options |= _UNPOLISHED | {"xla_dump_to": folder}
        program = _lowered(function, *arguments).compile(options)
        listing, names = (
            next(Path(folder).glob(f"*.thunk_{name}.txt")).read_text()
            for name in ("sequence_after_thunk_passes", "metadata")
        )
    lines = dict(re.findall(r"%(\S+) = (.* (?:while|conditional)\(.*)", program.as_text()))
    instructions = collections.defaultdict(str)
    for name, number in re.findall(r'annotation: "(.*)"\s+thunk_id: (\d+)', names):
        instructions[int(number)] = lines.get(name, "")
    return _tree(listing, instructions), _megabytes(program)


def work(thunk, tally, times=0, in_graph=False):
    """Launches, reads by the host, and pieces, given a `Replay`'s tally.

    A piece is what the host hands over: a CUDA graph, or a launch outside one.
    """
    total, weights = collections.Counter(), [times]
    if thunk.kind not in _HOLDERS:
        total["launches"] = times
    if not in_graph and thunk.kind not in ("kWhile", "kConditional", "kSequential"):
        total["pieces"] = times
    if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', thunk.instruction):
        weights = [0, times * int(known[1])]
    elif thunk.kind in ("kWhile", "kConditional"):
        entries, passes = map(int, tally[int(re.findall(r"site(\d+)", thunk.instruction)[-1])])
        looped = thunk.kind == "kWhile"
        others = [entries + passes] if looped else [entries - passes] * (len(thunk.parts) - 1)
        weights, total["reads"] = [*others, passes], entries + passes * looped
    for weight, part in zip(weights, thunk.parts, strict=True):
        for inner in part:
            total += work(inner, tally, weight, in_graph or thunk.kind == "kCommandBuffer")
    return total
