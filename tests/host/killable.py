"""A host run that notes each call in a file. Run by test_costly.py, and killed."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jmoga

WORKERS = 3


def run(log, checkpoint=None, seconds=0.0, algorithm=None):
    def simulate(x):
        with open(log, "a") as file:
            file.write(f"{x.tolist()}\n")
        time.sleep(seconds * x[1])
        return None if x[0] > 0.9 else [x[0], 1 - x[0] + x[1]]

    problem = jmoga.Problem(simulate, jmoga.Real(0, 1, shape=2), host=True)
    with ThreadPoolExecutor(WORKERS) as pool:
        return jmoga.minimize(
            problem,
            algorithm,
            key=0,
            evaluations=400,
            executor=pool,
            checkpoint=checkpoint,
            checkpoint_seconds=0.05,
        )


if __name__ == "__main__":
    run(sys.argv[1], sys.argv[2], 0.02, jmoga.NSGA2(8))
