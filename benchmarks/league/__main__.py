"""Runs the default on outside problems, and prints where it is worse than an earlier release."""

import argparse
import re
import sys

from benchmarks import publish, sources
from benchmarks.league import playing, records, report
from benchmarks.league.tasks import all_tasks

# For quick and for costly runs. While a cell looks worse, it goes on to the next number.
SEEDS = {False: (3, 6, 11), True: (1, 5)}
RELEASE_SEEDS = {False: (11,), True: (5,)}
# Few shapes, since compiling takes most of the time.
SUBSET = (
    r"zdt[1-3]-2-30|uf[1-7]|dtlz.-3-12|zdt[346]-2-100 shifted|smop.-100$|dascmop[14]-8 host$"
    r"|dascmop[1-6]-8$|mw[126]$|lircmop[158]|polytope$|portfolio|knapsack|tour"
)


def main():
    parser = argparse.ArgumentParser(prog="dev.py league", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only problems whose names match")
    parser.add_argument("--subset", action="store_true", help="only a part that takes 3 minutes")
    parser.add_argument("--all-cells", action="store_true", help="also print those that are fine")
    parser.add_argument("--record", choices=records.RELEASES, help="add a release's missing scores")
    options = parser.parse_args()
    tasks = [task for task in all_tasks().values() if re.search(options.pattern, task.name)]
    tasks = [task for task in tasks if not options.subset or re.match(SUBSET, task.name)]
    if not tasks:
        parser.error(f"no problem's name matches {options.pattern!r}")
    playing.add_missing_fronts(tasks)
    if options.record:
        path = records.of_release(options.record)
        return playing.play(tasks, path, RELEASE_SEEDS, report.looks_worse, options.record)
    path = publish.CACHE / "league" / f"{sources.digest_of('league.playing')}.csv"
    playing.play(tasks, path, SEEDS, report.looks_worse)
    return bool(report.report(tasks, path, options.all_cells))


if __name__ == "__main__":
    sys.exit(main())
