"""Test problems. Each function returns a `Problem`; `true_front` computes its front."""

from jmoga.problems._benchmark import true_front
from jmoga.problems._constrained import (
    bnh,
    car_side_impact,
    osy,
    osyczka_example,
    tnk,
    welded_beam,
)
from jmoga.problems._dtlz import (
    c1_dtlz1,
    c2_dtlz2,
    c3_dtlz4,
    dtlz1,
    dtlz2,
    dtlz3,
    dtlz3_zheng,
    dtlz4,
    dtlz5,
    dtlz6,
    dtlz7,
    inverted_dtlz1,
    scaled_dtlz1,
    scaled_dtlz2,
)
from jmoga.problems._wfg import wfg1, wfg2, wfg3, wfg4, wfg5, wfg6, wfg7, wfg8, wfg9
from jmoga.problems._zdt import zdt1, zdt2, zdt3, zdt4, zdt6

__all__ = [
    "bnh", "c1_dtlz1", "c2_dtlz2", "c3_dtlz4", "car_side_impact", "dtlz1", "dtlz2", "dtlz3",
    "dtlz3_zheng", "dtlz4", "dtlz5", "dtlz6", "dtlz7", "inverted_dtlz1", "osy", "osyczka_example",
    "scaled_dtlz1", "scaled_dtlz2", "tnk", "true_front", "welded_beam", "wfg1", "wfg2", "wfg3",
    "wfg4", "wfg5", "wfg6", "wfg7", "wfg8", "wfg9", "zdt1", "zdt2", "zdt3", "zdt4", "zdt6",
]  # fmt: skip
