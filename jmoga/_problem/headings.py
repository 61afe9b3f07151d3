"""The headings of a table of solutions, which differ even where the user's names do not."""

from collections.abc import Container, Iterable


def free_heading(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The headings of these names, in columns that follow those `taken`."""
    used = set(taken)
    found = []
    for name in names:
        found.append(free_heading(name, used))
        used.add(found[-1])
    return found


def name_behind(heading: str, taken: Container[str]) -> str:
    """The shortest name that gets this heading after those `taken`."""
    while heading.endswith("_") and heading[:-1] in taken:
        heading = heading[:-1]
    return heading
