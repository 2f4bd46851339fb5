"""The files of the user's code that a plugin's rows may depend on."""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, ModuleType

from sov_pipeline.common.source import source_files

_LIBRARIES = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1])


def sources_of(package: str) -> list[Path]:
    """Of a top-level module, or of a folder of them, with or without `__init__.py`. Nothing is imported."""
    with suppress(ImportError, ValueError):
        if spec := find_spec(package):
            folders = spec.submodule_search_locations or ()
            own = [Path(spec.origin)] if spec.origin and spec.has_location and not folders else []
            return own + [file for folder in folders for file in source_files(Path(folder))]
    return []


def with_helpers(files: Iterable[Path], loaded: Iterable[ModuleType]) -> tuple[Path, ...]:
    """A plugin's files, and those of the user's that it draws on.

    `loaded` are the modules that importing it brought in. The import statements are followed too, since one inside a
    builder runs only after the digest is needed.
    """
    found, followed = set[Path](), set[str]()
    to_read = [*files, *filter(_is_users, _files_behind(loaded))]
    while to_read:
        if (file := to_read.pop()) not in found:
            found.add(file)
            packages = _imported_by(file) - followed
            followed |= packages
            to_read += [source for package in filter(_is_users_package, packages) for source in sources_of(package)]
    return tuple(sorted(found))


def _is_users(file: Path) -> bool:
    return not _is_installed(file) and file.is_file()


def _is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, _LIBRARIES))


def _is_users_package(name: str) -> bool:
    with suppress(ImportError, ValueError):
        if name not in sys.stdlib_module_names and (spec := find_spec(name)):
            places = spec.submodule_search_locations or [spec.origin or ""]
            return not all(_is_installed(Path(place)) for place in places)
    return False


def _files_behind(modules: Iterable[ModuleType]) -> Iterator[Path]:
    """The files of the user's modules, and of the modules and functions that they hold, as when loaded by path."""
    for module in modules:
        if (file := getattr(module, "__dict__", {}).get("__file__")) and _is_users(Path(file)):
            yield Path(file)
            for held in vars(module).values():
                if isinstance(held, FunctionType):
                    yield Path(held.__code__.co_filename)
                elif isinstance(held, ModuleType) and (its_file := vars(held).get("__file__")):
                    yield Path(its_file)


def _imported_by(file: Path) -> set[str]:
    """The top-level packages that a file names in an import, or in a call such as `import_module("helpers.rates")`."""
    names = []
    with suppress(SyntaxError, ValueError):  # it is SQL, or it fails once it is imported
        for node in ast.walk(ast.parse(file.read_bytes())):
            match node:
                case ast.Import(names=aliases):
                    names += [alias.name for alias in aliases]
                case ast.ImportFrom(module=str(name), level=0):
                    names.append(name)
                case ast.Call(args=[ast.Constant(str(name)) | ast.JoinedStr([ast.Constant(str(name)), *_]), *_]):
                    names += [name] if ast.unparse(node.func).endswith(("import_module", "__import__")) else []
    return {name.partition(".")[0] for name in names} - {""}
