"""Runs the examples, and the `python` blocks of the manual."""

import itertools
import json
import re
import runpy

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import TESTS, assert_is_front, compilations, output_of, spawn

import jmoga

ROOT = TESTS.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
WITH_CODE = [
    pytest.param(page, marks=[pytest.mark.slow] if page.parent.name == "tutorials" else [])
    for page in PAGES
    if "```python" in page.read_text("utf-8")
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_a_pages_code_runs_and_finds_fronts(page):
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
        exec(compile(block, page.name, "exec"), namespace)
    found = [v for v in namespace.values() if isinstance(v, jmoga.Result | jmoga.Solutions)]
    assert found
    assert all(np.any(value.violation == 0) for value in found)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def test_the_api_reference_is_current():
    script = runpy.run_path(str(ROOT / "docs/write_api.py"))
    assert script["page"]() == script["PAGE"].read_text("utf-8"), "run python docs/write_api.py"


@pytest.mark.slow
def test_mixed_design(folder):
    front = example("mixed_design")["front"]
    assert_is_front(front.objectives * [1, -1])
    assert front.feasible.all()
    assert len(set(front.x["material"])) > 1
    assert "steel" in (folder / "tubes.csv").read_text()


def test_scipy_simulator():
    result = example("scipy_simulator")["result"]
    assert 0 < result.failures < result.evaluations == 300
    assert_is_front(result.front().objectives)


@pytest.mark.slow
def test_moving_target():
    found = example("moving_target")
    np.testing.assert_allclose(found["compromises"], found["path"].mean(axis=1), atol=0.15)


@pytest.mark.slow
def test_two_losses(folder):
    found = example("two_losses")
    best = [found[name].front().objectives.min(axis=0) for name in ("evolved", "trained")]
    assert np.all(best[1] < best[0] / 5)
    assert (folder / "two_losses.png").exists()


@jax.numpy_dtype_promotion("standard")  # diffrax mixes types
@pytest.mark.slow
def test_ode_controller():
    found = example("ode_controller")
    result = found["result"]
    assert 0 < result.failures < result.evaluations / 2
    assert_is_front(result.front().objectives)
    assert result.front().x["p"].min() > 9.8 * np.sin(0.5) / 0.5, "weaker gains let it fall"
    with compilations() as seen:
        jmoga.minimize(found["problem"], jmoga.NSGA2(40), key=1, generations=2)
    assert not seen


@pytest.mark.slow
def test_noisy_policy():
    found = example("noisy_policy")
    assert found["closest"].objectives[0] < min(0.5, found["typical_distance"][0] / 3)
    assert np.isfinite(found["trained"](np.float32([1, 0])))


@pytest.mark.slow
def test_minibatch_network():
    found = example("minibatch_network")
    front = found["front"]
    true = found["score"](front.x, found["everything"])
    np.testing.assert_allclose(front.objectives, true, rtol=1e-3, atol=1e-6)
    assert len(front) > 50
    assert np.all(front.objectives.min(axis=0) < 0.03), "the untrained network has over 0.3"


@pytest.mark.slow
def test_normalised_policy():
    found = example("normalised_policy")
    assert [line[0] for line in found["log"]] == [30, 60, 90, 120]
    assert found["statistics"].mean_square[0] > 1e5, "it has learnt that these are millimetres"
    assert len(found["front"]) > 12
    assert np.all(found["front"].objectives.min(axis=0) < [0.35, 0.02])


@pytest.mark.slow
def test_islands():
    process = spawn(ROOT / "examples/islands.py", environment={"JAX_NUM_CPU_DEVICES": "4"})
    apart, together = (json.loads(line.split(":")[1]) for line in output_of(process).splitlines())
    assert len(together) == 4
    assert np.mean(together) > 1.1 * np.mean(apart)


@pytest.mark.slow
def test_scheduling():
    found = example("scheduling")
    orders = np.array(list(itertools.permutations(range(8))))
    hours, due = (np.asarray(found[name])[orders] for name in ("hours", "due"))
    least = np.maximum(hours.cumsum(axis=1) - due, 0).sum(axis=1).min()
    assert found["front"].objectives[[0, -1], 0].tolist() == [0, least]
