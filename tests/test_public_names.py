"""What a user sees of the public names: docstrings, types and warnings."""

import doctest
import inspect
import re
import runpy
import subprocess
import sys
import typing
import warnings

import numpy as np
import pytest
from support import TESTS

import jmoga

ROOT = TESTS.parent
API = runpy.run_path(str(ROOT / "docs/write_api.py"))


def everything():
    """Each public function, class, method and property, by name."""
    for module, name, item in API["public_names"]():
        yield f"{module.__name__}.{name}", item
        for part, member in API["public_members"](item):
            yield f"{name}.{part}", member


def parameters():
    for name, item in everything():
        if not isinstance(item, property) and API["is_called_by_users"](item):
            for parameter in inspect.signature(item).parameters.values():
                if parameter.name != "self":
                    yield name, item, parameter


def test_every_public_name_has_a_docstring_that_gives_its_result():
    for name, item in everything():
        assert item.__doc__, name
        if inspect.isfunction(item) and inspect.signature(item).return_annotation is not None:
            assert "\nReturns:\n" in inspect.getdoc(item), name


def test_every_public_parameter_is_explained():
    found = list(parameters())
    assert len(found) > 400
    for name, item, parameter in found:
        section = re.search(r"^Args:\n(.*?)(\n\n|\Z)", inspect.getdoc(item), re.S | re.M)
        assert section and re.search(rf"^    {parameter.name}: \S", section[1], re.M), (
            f"{name} does not explain {parameter.name}"
        )


def test_few_public_parameters_are_any():
    def is_any(annotation):
        options = (
            typing.get_args(annotation) if typing.get_origin(annotation) is typing.Union else ()
        )
        return typing.Any in (annotation, *options) or annotation is inspect.Parameter.empty

    assert np.mean([is_any(parameter.annotation) for *_, parameter in parameters()]) <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, item in everything() if ">>>" in item.__doc__])
def test_a_docstrings_example(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(dict(everything())[name]), {}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.slow
def test_a_type_checker_accepts_the_examples_and_rejects_a_wrong_type(tmp_path):
    pages = ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md"))
    for page in pages:
        blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)
        (tmp_path / f"page_{page.stem.replace('-', '_')}.py").write_text("\n".join(blocks))
    wrong = 'import jmoga\njmoga.minimize(jmoga.problems.zdt1(), key=0, generations="ten")\n'
    (tmp_path / "wrong.py").write_text(wrong)
    files = [*tmp_path.glob("*.py"), *ROOT.glob("examples/*.py")]
    options = ["--config-file=", "--follow-imports=silent", "--ignore-missing-imports"]
    found = subprocess.run(
        [sys.executable, "-m", "mypy", *options, f"--cache-dir={tmp_path / 'cache'}", *files],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    errors = [line for line in found.stdout.splitlines() if ": error:" in line]
    assert len(errors) == 1, found.stdout + found.stderr
    assert re.search(r'wrong.py:2: error: Argument "generations"', errors[0])


def test_a_warning_can_be_filtered_by_its_class():
    def narrow():
        jmoga.Problem(print, jmoga.Real(1e6, 1e6 + 1))

    with pytest.warns(jmoga.PrecisionWarning, match="few float32 values"):
        narrow()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        with pytest.raises(jmoga.JmogaWarning):
            narrow()
        warnings.simplefilter("ignore", jmoga.PrecisionWarning)
        narrow()


def test_the_version_is_the_same_everywhere(tmp_path):
    assert f"\n## {jmoga.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {jmoga.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    jmoga.load(TESTS / "data/results-1/host.npz").save(tmp_path / "result.npz")
    assert f'"jmoga {jmoga.__version__}"' in str(np.load(tmp_path / "result.npz")["header"])
