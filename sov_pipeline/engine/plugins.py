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
from sov_pipeline.engine.plugin_sources import sources_of, with_helpers
from sov_pipeline.engine.recipe import Recipe

_loaded: dict[str, "Plugin"] = {}


@dataclass(frozen=True)
class Plugin:
    name: str
    modules: tuple[ModuleType, ...]
    files: tuple[Path, ...]  # all that its rows may depend on
    digest: str
    own: tuple[Path, ...]  # those of the files that are known before it is imported


def modules_of(package: ModuleType) -> tuple[ModuleType, ...]:
    """A module and, if it is a package, all the modules in it."""
    inside = walk_packages(getattr(package, "__path__", []), f"{package.__name__}.")
    return package, *(import_module(module.name) for module in inside if not module.name.endswith(".__main__"))


def load_plugin(name: str, settings_file: Path) -> Plugin:
    """Import a module that is beside the settings, or else installed. One whose files have changed is read anew."""
    home = settings_file.parent
    with _importing_from(home):
        own, known = _files(name, home, settings_file), _loaded.get(name)
        if known and _is_current(known, own):
            return known
        _forget(*own, *(known.files if known else ()))
        before = set(sys.modules)
        try:
            modules = modules_of(import_module(name))
        except (Exception, SystemExit) as error:
            files = with_helpers(own, ())
            raise _blame(error, files, f"{settings_file}, plugins", f"the plugin {name} can't be loaded") from error
        files = with_helpers(own, [sys.modules[new] for new in set(sys.modules) - before])
        _loaded[name] = Plugin(name, modules, files, digest_of_files(files), own)
    return _loaded[name]


def _is_current(plugin: Plugin, own: tuple[Path, ...]) -> bool:
    return plugin.own == own and all(map(Path.is_file, plugin.files)) and digest_of_files(plugin.files) == plugin.digest


@contextmanager
def _importing_from(home: Path) -> Iterator[None]:
    """Import from this folder first, and write no bytecode, which could outlive a quick edit.

    The folder stays on the path, for imports made later.
    """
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
    if find_spec(top) is None:
        remedy = f"Put {top}.py beside the settings, or install it"
        raise UserError(f"{settings_file}, plugins", f"there is no module '{top}'", remedy)
    return tuple(sources_of(top))


def _forget(*files: Path) -> None:
    """Drop these files' modules from `sys.modules`, with their whole top packages.

    A folder without `__init__.py` has no file, but holds on to its old modules.
    """
    paths = set(map(str, files))
    stale = {
        name for name, module in list(sys.modules.items()) if getattr(module, "__dict__", {}).get("__file__") in paths
    }
    packages = {name.partition(".")[0] for name in stale} - {"__main__", "sov_pipeline"}
    for name in list(sys.modules):
        if name.partition(".")[0] in packages:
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
