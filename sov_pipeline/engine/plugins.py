"""Users' own modules, whose tables are built with ours."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path
from pkgutil import walk_packages
from types import ModuleType

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.source import digest_of_files, source_files
from sov_pipeline.engine.recipe import Recipe

_loaded: dict[str, "Plugin"] = {}


@dataclass(frozen=True)
class Plugin:
    name: str
    modules: tuple[ModuleType, ...]
    files: tuple[Path, ...]  # all that its rows may depend on
    digest: str


def modules_of(package: ModuleType) -> tuple[ModuleType, ...]:
    """A module and, if it is a package, all the modules in it."""
    inside = walk_packages(getattr(package, "__path__", []), f"{package.__name__}.")
    return package, *(import_module(module.name) for module in inside if not module.name.endswith(".__main__"))


def load_plugin(name: str, settings_file: Path) -> Plugin:
    """Import a module that is beside the settings, or else installed. One whose files have changed is read anew."""
    home = settings_file.parent
    with _importing_from(home):
        files = _files(name, home, settings_file)
        digest = digest_of_files(files)
        if (known := _loaded.get(name)) and (known.files, known.digest) == (files, digest):
            return known
        _forget(*files, *(known.files if known else ()))
        try:
            _loaded[name] = Plugin(name, modules_of(import_module(name)), files, digest)
        except (Exception, SystemExit) as error:
            raise _blame(error, files, f"{settings_file}, plugins", f"the plugin {name} can't be loaded") from error
    return _loaded[name]


@contextmanager
def _importing_from(home: Path) -> Iterator[None]:
    """With no bytecode, which could outlive a quick edit. The folder stays on the path, for imports made later."""
    if str(home) in sys.path:
        sys.path.remove(str(home))
    sys.path.insert(0, str(home))
    invalidate_caches()
    wanted, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wanted
        sys.path.append(sys.path.pop(sys.path.index(str(home))))


def _files(name: str, home: Path, settings_file: Path) -> tuple[Path, ...]:
    """The source of its top package. A plugin beside the settings may also import the modules next to it."""
    top = name.partition(".")[0]
    if (home / f"{top}.py").is_file() or any((home / top).rglob("*.py")):
        if top in sys.stdlib_module_names or top == "sov_pipeline":
            raise UserError(f"{settings_file}, plugins", f"'{top}' is the name of another module", "Rename the plugin")
        folders = {home / top, *(init.parent for init in home.glob("*/__init__.py"))}
        return tuple(sorted({*home.glob("*.py"), *home.glob("*.sql"), *(f for p in folders for f in source_files(p))}))
    if (spec := find_spec(top)) is None:
        remedy = f"Put {top}.py beside the settings, or install it"
        raise UserError(f"{settings_file}, plugins", f"there is no module '{top}'", remedy)
    if spec.submodule_search_locations:
        return tuple(file for folder in spec.submodule_search_locations for file in source_files(Path(folder)))
    return (Path(spec.origin),) if spec.origin and spec.has_location else ()


def _forget(*files: Path) -> None:
    names = set(map(str, files))
    for name, module in list(sys.modules.items()):
        if name != "__main__" and not name.startswith("sov_pipeline") and vars(module).get("__file__") in names:
            del sys.modules[name]


@contextmanager
def blaming_plugin(recipe: Recipe) -> Iterator[None]:
    """A fault in a user's builder is theirs to mend, so it gets a message and not a traceback."""
    try:
        yield
    except Exception as error:
        plugin = _loaded.get(recipe.plugin or "")
        if plugin is None or isinstance(error, UserError):
            raise
        raise _blame(error, plugin.files, f"the plugin {plugin.name}", f"{recipe.name} can't be built") from error


def _blame(error: BaseException, files: tuple[Path, ...], elsewhere: str, what: str) -> UserError:
    """Name the last line of the user's own code that the error passed through."""
    lines = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    lines += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
    places = [f"{file}, line {line}" for file, line in lines if Path(file) in files]
    first_line = (str(error).splitlines() or [""])[0]
    cause = f"{what} ({type(error).__name__}: {first_line})"
    return UserError(places[-1] if places else elsewhere, cause, "Mend the plugin, or take it out of `plugins`")
