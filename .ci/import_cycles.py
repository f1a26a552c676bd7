"""Fails if source files import each other in a circle.

A name that is only re-exported counts as an import of the file that defines it.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
Module = tuple[str, ...]
Imports = dict[Path, dict[Path, set[str]]]

NOT_CODE = re.compile(
    r"""//[^\n]*|pub\(in [\w:]+\)|r#".*?"#|'(?:\\.|[^\\'])'|"(?:\\.|[^\\"])*\"""", re.DOTALL
)
USE = re.compile(r"\buse\s+([^;]+);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def spell_out(tree: str) -> Iterator[tuple[Module, str]]:
    """Each path in a `use` tree, and the name that it is given."""
    prefixes: list[Module] = [()]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(part for part in written.split("::") if part not in ("", "self"))
        if mark == "{":
            prefixes.append(path)
        elif written:
            yield path, alias or path[-1]
        if mark == "}":
            prefixes.pop()


class Crate:
    def __init__(self, source: Path) -> None:
        self.files: dict[Module, Path] = {}
        for file in sorted(source.rglob("*.rs")):
            parts = file.relative_to(source).with_suffix("").parts
            self.files[parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts] = file
        self.code = {
            module: NOT_CODE.sub(" ", file.read_text()).partition("#[cfg(test)]")[0]
            for module, file in self.files.items()
        }
        self.names = {
            module: {name: path for tree in USE.findall(code) for path, name in spell_out(tree)}
            for module, code in self.code.items()
        }

    def home(self, module: Module, path: Module, is_first: bool = True) -> Module | None:
        """The module that defines `path`. None for a path that leads out of the crate."""
        if not path:
            return module
        first, rest = path[0], path[1:]
        if first == "crate":
            return self.home((), rest, False)
        if first == "super":
            return self.home(module[:-1], rest, False)
        if (*module, first) in self.files:
            return self.home((*module, first), rest, False)
        imported = self.names[module].get(first)
        if imported is not None and imported[0] != first:
            return self.home(module, imported + rest)
        return None if is_first else module

    def imports(self) -> Imports:
        found: Imports = {}
        for module, code in self.code.items():
            inline = [tuple(path.split("::")) for path in PATH.findall(USE.sub(" ", code))]
            targets = found.setdefault(self.files[module], {})
            for path in [*self.names[module].values(), *inline]:
                home = self.home(module, path)
                if home is not None and home != module:
                    targets.setdefault(self.files[home], set()).add(path[-1])
        return found


def python_imports(package: Path) -> Imports:
    found: Imports = {}
    for file in package.glob("*.py"):
        found[file] = {}
        for module, names in re.findall(r"from \.(\w*) import (.+)", file.read_text()):
            for name in [module] if module else names.split(", "):
                found[file][package / f"{name}.py"] = {name}
    return found


def reachable(imports: Imports, start: Path) -> set[Path]:
    seen: set[Path] = set()
    waiting = [start]
    while waiting:
        fresh = imports.get(waiting.pop(), {}).keys() - seen
        seen |= fresh
        waiting += fresh
    return seen


def main() -> int:
    imports = python_imports(ROOT / "python" / "dnewton")
    for source in [ROOT / "src", *ROOT.glob("*/src"), *ROOT.glob("model/*/src")]:
        imports |= Crate(source).imports()
    reach = {file: reachable(imports, file) for file in imports}
    tangled = [file for file in sorted(imports) if file in reach[file]]
    for file in tangled:
        print(f"{file.relative_to(ROOT)} is in a circle, through:")
        for target, names in sorted(imports[file].items()):
            if file in reach[target]:
                print(f"  {target.relative_to(ROOT)}: {', '.join(sorted(names))}")
    return int(bool(tangled))


if __name__ == "__main__":
    sys.exit(main())
