"""Measures the manual's tables that are behind the source. After a kill, it goes on."""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dev
from benchmarks import sources

TIMED = ("speed.", "papers.")  # these get the machine to themselves
LONGEST = "quality.scaling"  # starts first, so that it does not end alone


def python_for(table):
    """Loading the CUDA plugin takes 100 MB, so it stays out of the other figures."""
    if table.script.startswith("gpu."):
        return dev.environment("bench-gpu", "-gpu")
    return dev.environment("dev,bench", "-bench")


def measure(table):
    began, log = time.monotonic(), sources.ROOT / f"benchmarks/.cache/{table.name}.log"
    log.parent.mkdir(exist_ok=True)
    command = [python_for(table), "-m", f"benchmarks.{table.script}", "--only", table.name]
    own = {} if table.script.startswith(TIMED) else {"OPENBLAS_NUM_THREADS": "1"}
    own |= {} if table.script.startswith("gpu.") else {"JAX_PLATFORMS": "cpu"}
    with log.open("w") as file:
        failed = subprocess.call(
            command, cwd=sources.ROOT, env=os.environ | own, stdout=file, stderr=file
        )
    outcome = f"FAILED, see {log}" if failed else f"{(time.monotonic() - began) / 60:.1f} min"
    print(f"{table.name}: {outcome}", flush=True)
    return failed


def main():
    parser = argparse.ArgumentParser(prog="dev.py bench", description=__doc__)
    parser.add_argument("names", nargs="*", help="only these tables")
    parser.add_argument("--stale", action="store_true", help="only list those that are behind")
    options, known = parser.parse_args(), {table.name: table for table in sources.tables()}
    for name in set(options.names) - set(known):
        parser.error(f"there is no table {name}; there are {', '.join(known)}")
    if options.stale:
        for table in (behind := sources.stale()):
            print(f"{table.name} in docs/{table.page.name}")
        return bool(behind)
    wanted = [known[name] for name in options.names] or sources.stale()
    for table in wanted:  # installs, before any clock runs
        python_for(table)
    timed = [table for table in wanted if table.script.startswith(TIMED)]
    failed = [*map(measure, timed)]
    others = [table for table in wanted if table not in timed]
    others.sort(key=lambda table: table.script != LONGEST)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failed += pool.map(measure, others)
    return any(failed)


if __name__ == "__main__":
    sys.exit(main())
