"""Programs kept on disk, as later processes find them."""

import json
import os

import jax
import pytest
from support import output_of, spawn

import jmoga

SCRIPT = """
import json, sys, warnings
import jax, jax.numpy as jnp, numpy as np
import jmoga

warnings.simplefilter("error")
jmoga.use_cache(sys.argv[1])
weight = float(sys.argv[2])
weights = np.full(1000, weight, np.float32)
model = jax.jit(lambda x: jnp.mean(x * weights))
batched = jax.custom_batching.custom_vmap(lambda x: x)
batched.def_vmap(lambda size, axes, x: (x * weight, True))
objectives = jax.jit(lambda x: jnp.stack([model(x), -batched(x)]))
problem = jmoga.Problem(objectives, jmoga.Real(1, 2))
front = jmoga.minimize(problem, jmoga.RandomSearch(4, archive_size=4), key=0, generations=2).front()
print(json.dumps((front.objectives / front.x[:, None]).mean(axis=0).tolist()))
"""


def test_changed_weights_and_rules_are_seen_and_damaged_files_are_replaced(tmp_path):
    def slopes(weight):
        return json.loads(output_of(spawn("-c", SCRIPT, tmp_path, weight)))

    assert slopes(2) == pytest.approx([2, -2], rel=1e-4)
    sizes = {file: file.stat().st_size for file in tmp_path.iterdir() if file.stat().st_size > 99}
    for file, size in sizes.items():
        os.truncate(file, size // 2)
    assert slopes(2) == pytest.approx([2, -2], rel=1e-4)
    assert sizes and all(file.stat().st_size > size * 0.9 for file, size in sizes.items())
    steps = {file: file.read_bytes() for file in tmp_path.glob("step-*")}
    assert slopes(3) == pytest.approx([3, -3], rel=1e-4)
    assert steps and steps == {file: file.read_bytes() for file in tmp_path.glob("step-*")}


def test_a_folder_that_cannot_be_made_is_refused_and_changes_nothing(tmp_path):
    (tmp_path / "file").touch()
    before = dict(jax.config.values)
    with pytest.raises(NotADirectoryError, match="file"):
        jmoga.use_cache(tmp_path / "file" / "programs")
    assert jax.config.values == before


def test_a_users_files_in_the_folder_stay(tmp_path):
    names = ("simulation-cache", "checked")
    for name in names:
        (tmp_path / name).write_text("mine")
    before = [(tmp_path / name).stat().st_mtime for name in names]
    output_of(spawn("-c", "import jmoga, sys; jmoga.use_cache(sys.argv[1])", tmp_path))
    assert [(tmp_path / name).stat().st_mtime for name in names] == before
