"""The problems of the quality benchmarks, described so that both libraries can build them."""

from typing import NamedTuple

SEEDS = range(11)


class Case(NamedTuple):
    name: str
    n_objectives: int
    n_variables: int

    def __str__(self):
        return f"{self.name}-{self.n_objectives}"

    @property
    def scalable(self):
        return "dtlz" in self.name or "wfg" in self.name

    def for_jmoga(self):
        import jmoga

        build = getattr(jmoga.problems, self.name)
        if "zdt" in self.name:
            return build(self.n_variables)
        return build(self.n_objectives, self.n_variables) if self.scalable else build()

    def for_pymoo(self):
        from pymoo.problems import get_problem
        from pymoo.problems.many import dtlz

        sizes = {"n_var": self.n_variables, "n_obj": self.n_objectives}
        if "zdt" in self.name:
            return get_problem(self.name, n_var=self.n_variables)
        if self.name == "inverted_dtlz1":
            return dtlz.InvertedDTLZ1(**sizes)
        if self.name == "scaled_dtlz2":
            return dtlz.ScaledProblem(dtlz.DTLZ2(**sizes), 10)
        name = self.name if self.name == "welded_beam" else self.name.replace("_", "")
        name = {"carsideimpact": "carside"}.get(name, name)
        return get_problem(name, **(sizes if self.scalable else {}))

    def judge(self):
        from benchmarks.judges.judge import from_pymoo

        return from_pymoo(self.for_pymoo())


def dtlz(name, n_objectives):
    distance_variables = 5 if name.endswith("dtlz1") else 20 if name == "dtlz7" else 10
    return Case(name, n_objectives, n_objectives - 1 + distance_variables)


def wfg(name, n_objectives):
    return Case(name, n_objectives, max(4, 2 * (n_objectives - 1)) + 10)


OSY = Case("osy", 2, 6)
ZDT = [Case("zdt1", 2, 30), Case("zdt2", 2, 30), Case("zdt3", 2, 30), Case("zdt4", 2, 10)]
PARITY = [*ZDT, OSY, *(dtlz(f"dtlz{i}", m) for m in (3, 5, 10) for i in (1, 2, 3, 4))]

# The default algorithm is designed on TUNING alone. Each half has every kind of front.
TUNING = [
    ZDT[0], ZDT[2], ZDT[3], OSY, Case("tnk", 2, 2), wfg("wfg6", 2), wfg("wfg2", 3),
    dtlz("dtlz1", 3), dtlz("dtlz4", 3), dtlz("dtlz5", 3), dtlz("scaled_dtlz2", 3),
    wfg("wfg4", 5), dtlz("dtlz2", 10),
]  # fmt: skip
HELD_OUT = [
    ZDT[1], Case("zdt6", 2, 10), Case("bnh", 2, 2), Case("welded_beam", 2, 4),
    wfg("wfg1", 3), wfg("wfg9", 3), dtlz("dtlz2", 3), dtlz("dtlz7", 3), dtlz("inverted_dtlz1", 3),
    dtlz("c3_dtlz4", 3), Case("car_side_impact", 3, 7), dtlz("dtlz2", 5), dtlz("dtlz1", 8),
]  # fmt: skip
