"""A digest of what Python code does, which a rename or a move to another file leaves as it is.

Each top-level statement is written out with numbers in place of the project's own names. A name is
then known only by the statements that use it, and a statement by its shape and its names. A few
rounds of that tell them all apart, as in Weisfeiler and Leman's test of graphs. Docstrings,
comments, annotations, imports and the order of statements do not count.
"""

import ast
import collections
import hashlib

_ROUNDS = 4
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_DEFINITIONS = (*_FUNCTIONS, ast.ClassDef)
_IGNORED_FIELDS = ("annotation", "returns", "type_comment", "kind")


def _hash(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _defined_by(statement):
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def _does_nothing(node):
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Constant)
    listing = isinstance(node, ast.Assign) and _defined_by(node) == ["__all__"]
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    return listing or for_types or isinstance(node, ast.Import | ast.ImportFrom)


def _imports(tree):
    """{name in the module: the dotted name that it stands for}"""
    found = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                name = alias.name if alias.asname else alias.name.split(".")[0]
                found[alias.asname or name] = prefix + name
    return found


class _Project:
    """Which names are the project's own."""

    def __init__(self, trees):
        self.modules = set(trees)
        self.imported, self.defined, self.members = {}, set(), set()
        self.keywords = collections.defaultdict(set)  # for a function's name, those of its calls
        for module, tree in trees.items():
            self.imported |= {f"{module}.{k}": v for k, v in _imports(tree).items()}
            self.defined |= {f"{module}.{n}" for each in tree.body for n in _defined_by(each)}
            for node in ast.walk(tree):
                if isinstance(node, ast.ClassDef):
                    self.members.update(name for each in node.body for name in _defined_by(each))
                elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    self.members.add(node.attr)
                elif isinstance(node, ast.Call):
                    called = getattr(node.func, "attr", getattr(node.func, "id", None))
                    self.keywords[called].update(keyword.arg for keyword in node.keywords)
        self.members = {name for name in self.members if not name.startswith("__")}

    def origin(self, dotted):
        while dotted not in self.defined and self.imported.get(dotted, dotted) != dotted:
            dotted = self.imported[dotted]
        return dotted


class _Statement:
    """Its `shape` holds numbers for the project's names, and `shared` says what they stand for."""

    def __init__(self, project, module, node):
        self._project, self._module = project, module
        self._numbers = {}
        self.shape = _hash(self._written(node, frozenset(), self._global))
        self.shared = {name: n for name, n in self._numbers.items() if name[0] != "local"}

    def _number(self, kind, name):
        return self._numbers.setdefault((kind, name), len(self._numbers))

    def _local(self, name):
        return self._number("local", name)

    def _member(self, name):
        return self._number("member", name) if name in self._project.members else name

    def _global(self, name):
        return self._dotted(self._project.origin(f"{self._module}.{name}"))

    def _dotted(self, name):
        if name in self._project.defined:
            return self._number("global", name)
        return name.removeprefix(f"{self._module}.")  # a library's, or a built-in

    def _origin(self, node, local):
        """The dotted name of a global, or of an attribute of a module; else None."""
        if isinstance(node, ast.Name) and node.id not in local:
            return self._project.origin(f"{self._module}.{node.id}")
        owner = self._origin(node.value, local) if isinstance(node, ast.Attribute) else None
        if owner is None or owner in self._project.defined:
            return None
        return self._project.origin(f"{owner}.{node.attr}")

    def _written(self, node, local, defining):
        """`local` are the enclosing functions' names; `defining` writes a name that is bound."""
        if isinstance(node, list):
            return [self._written(n, local, defining) for n in node if not _does_nothing(n)]
        if not isinstance(node, ast.AST):
            return node
        if isinstance(node, ast.Name):
            in_class = defining == self._member and node.id in self._project.members
            if in_class and isinstance(node.ctx, ast.Store):
                return "name", self._member(node.id)
            return "name", self._local(node.id) if node.id in local else self._global(node.id)
        if isinstance(node, ast.Attribute) and (origin := self._origin(node, local)):
            return "name", self._dotted(origin)
        fields = {k: v for k, v in ast.iter_fields(node) if k not in _IGNORED_FIELDS}
        written = [type(node).__name__]
        if isinstance(node, _DEFINITIONS):
            written.append(defining(fields.pop("name")))
        if isinstance(node, (*_FUNCTIONS, ast.Lambda)):
            local, defining = local | _bound_in(node), self._local
            written.append(self._named_in_calls(node))
        elif isinstance(node, ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
            local, defining = local | _bound_in(node), self._local
        elif isinstance(node, ast.ClassDef):
            defining = self._member
        elif isinstance(node, ast.arg):
            written.append(self._local(fields.pop("arg")))
        elif isinstance(node, ast.Attribute | ast.keyword):
            written.append(self._member(fields.pop("attr", None) or fields.pop("arg")))
        parts = (self._written(part, local, defining) for part in fields.values() if part != [])
        return [*written, *parts]

    def _named_in_calls(self, function):
        """The place of each parameter that some call gives by name."""
        keywords = self._project.keywords[getattr(function, "name", "")]
        names = [parameter.arg for parameter in (*function.args.args, *function.args.kwonlyargs)]
        return [(i, self._member(name)) for i, name in enumerate(names) if name in keywords]


def _bound_in(scope):
    names = set()
    for node in ast.walk(scope):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, _DEFINITIONS) and node is not scope:
            names.add(node.name)
    return names


def fingerprint(sources):
    """Of `{a module's dotted name: its source}`."""
    trees = {module: ast.parse(source) for module, source in sources.items()}
    project = _Project(trees)
    statements = [
        _Statement(project, module, node)
        for module, tree in trees.items()
        for node in tree.body
        if not _does_nothing(node)
    ]
    marks = [statement.shape for statement in statements]
    for _ in range(_ROUNDS):
        uses = collections.defaultdict(list)
        for statement, mark in zip(statements, marks, strict=True):
            for name, number in statement.shared.items():
                uses[name].append((mark, number))
        known_by = {name: _hash(sorted(found)) for name, found in uses.items()}
        marks = [_hash([each.shape, *map(known_by.get, each.shared)]) for each in statements]
    return _hash(sorted(marks))[:12]
