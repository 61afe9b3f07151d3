"""Hypervolume on a fixed scale for each problem, and the peers' scores, which are kept in git.

Delete a problem's rows from both tables to measure it anew.
"""

import moocore
import numpy as np

from benchmarks import publish
from benchmarks.quality.peer_runs import cached


def _numbers(text):
    return np.array(text.split(), float)


def _volume(f, low, span):
    f = f[np.isfinite(f).all(axis=1)]
    return moocore.hypervolume((f - low) / span, ref=1.1) if len(f) else 0.0


def scale_of(name, best_known, reaching=None):
    """The ideal point, the range and the hypervolume, up to 1.1, of the front `best_known()`.

    The range is stretched to hold the points `reaching()`.
    """
    rows = publish.read_table("yardsticks")
    row = next((row for row in rows if row["problem"] == name), None)
    if row is None:
        f = moocore.filter_dominated(best_known())
        low = f.min(axis=0)
        span = (np.concatenate([f, reaching()]) if reaching else f).max(axis=0) - low
        ends = (" ".join(f"{value:.9g}" for value in part) for part in (low, span))
        row = dict(
            zip(
                ("problem", "low", "span", "volume"),
                (name, *ends, f"{_volume(f, low, span):.6g}"),
                strict=True,
            )
        )
        publish.write_table("yardsticks", [*publish.read_table("yardsticks"), row], always=True)
    return _numbers(row["low"]), _numbers(row["span"]), float(row["volume"])


def yardstick(name, best_known, reaching=None):
    """A function from minimised objectives to their share of the best known hypervolume."""
    low, span, best = scale_of(name, best_known, reaching)
    return lambda f: _volume(f, low, span) / best


class Peer:
    """One peer's runs on one problem. `run(seed)` gives its points at each of the `budgets`."""

    def __init__(self, problem, name, seeds, budgets, run, cut=lambda fronts, budgets: fronts):
        self.problem, self.name, self.seeds, self.budgets = problem, name, seeds, budgets
        self._run, self._cut = run, cut

    def fronts(self, seed):
        return self._cut(
            cached(f"{self.problem}-{self.name}-{seed}", lambda: self._run(seed)), self.budgets
        )

    def best_points(self):
        return [self.fronts(seed)[-1] for seed in self.seeds]

    def medians(self, share):
        """For each budget. Only the seeds that the table lacks are run."""
        own = {"problem": self.problem, "peer": self.name}
        for seed in self.seeds:
            rows = publish.read_table("peers")
            if not any(row.items() >= (own | {"seed": str(seed)}).items() for row in rows):
                scores = zip(self.budgets, map(share, self.fronts(seed)), strict=True)
                rows += [
                    own | {"seed": seed, "evaluations": n, "share": f"{s:.5f}"} for n, s in scores
                ]
                publish.write_table("peers", rows, always=True)
        rows = [row for row in publish.read_table("peers") if row.items() >= own.items()]
        return [
            np.median([float(r["share"]) for r in rows if int(r["evaluations"]) == n])
            for n in self.budgets
        ]
