"""Runs jmoga, its tests or its linters from a clone, in a virtual environment that it makes.

python3 dev.py run osy --out front.csv    any jmoga command
python3 dev.py test [pytest options]      `-m quick` takes a minute; `-m slow` runs those left out
python3 dev.py combinations [seed]        every pair of features; the slow tests run a slice
python3 dev.py lint
python3 dev.py docs                       the manual as a site, in build/site
python3 dev.py league [--subset]          is the default worse anywhere than an earlier release?
python3 dev.py newest ...                 any of these with the newest Python here, and so JAX
python3 dev.py bench [--stale] [tables]   measure the manual's tables again, or list those behind
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def environment(extra, suffix=""):
    """The Python of an environment that holds this clone and some of its extras."""
    folder = ROOT / f".venv-{sys.version_info.major}.{sys.version_info.minor}{suffix}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / f"installed-{extra}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not (python.exists() and stamp.exists() and stamp.read_text() == wanted):
        print(f"Installing jmoga[{extra}] into {folder.name} ...", file=sys.stderr)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        install = [python, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[{extra}]"]
        if subprocess.call(install, stdout=sys.stderr):
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_text(wanted)
    return python


def _version_of(python):
    """Empty for a name that does not run, as with a version that pyenv has not selected."""
    asked = [python, "-c", "import sys; print(*sys.version_info[:3])"]
    return [int(part) for part in subprocess.run(asked, capture_output=True).stdout.split()]


def newest_python():
    """Among this one, those on the path, and pyenv's."""
    on_path = (shutil.which(f"python3.{minor}") for minor in range(12, 20))
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    found = [sys.executable, *filter(None, on_path), *pyenv.glob("versions/3.*/bin/python")]
    return max(found, key=_version_of)


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jmoga needs Python 3.11 or newer.")
    if arguments[:1] == ["newest"]:
        return subprocess.call([newest_python(), __file__, *arguments[1:]])
    if arguments[:1] == ["bench"]:
        return subprocess.call([sys.executable, "-m", "benchmarks", *arguments[1:]], cwd=ROOT)
    if arguments == ["docs"]:
        strictly = ["--fail-on-warning", "--nitpicky", "--fresh-env", "--quiet"]
        command = [environment("docs"), "-m", "sphinx", *strictly, "docs", "build/site"]
        return subprocess.call(command, cwd=ROOT)
    if arguments[:1] == ["test"]:
        spread = ["-n", "2", "--dist", "loadgroup", "--no-loadscope-reorder"]
        tools = [["pytest", *spread, "-m", "not slow", *arguments[1:]]]
    elif arguments[:1] == ["combinations"]:
        os.environ["JMOGA_COMBINATIONS"] = [*arguments, "0"][1]
        tools = [["pytest", "-n", "2", "tests/combinations"]]
    elif arguments[:1] == ["league"]:
        tools = [["benchmarks.league", *arguments[1:]]]
    elif arguments == ["lint"]:
        tools = [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy", "jmoga"]]
    else:
        command = [environment("plot,html"), "-m", "jmoga", *arguments]
        # Replacing this process leaves Ctrl-C to jmoga alone.
        return subprocess.call(command) if os.name == "nt" else os.execv(command[0], command)
    python = environment("dev")
    return max(subprocess.call([python, "-m", *tool], cwd=ROOT) for tool in tools)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
