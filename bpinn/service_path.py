"""Where app, models, store and workers lie, and how they load without claiming those names.

bpinn's own processes import them as they are. A user's process may have a `models` of its own, so
there they load as `bpinn._service.models` and so on. Their `import` statements, and those of
`bpinn.library`, then go through an `__import__` that adds that prefix.
"""

import builtins
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType

_PACKAGES = ("app", "models", "store", "workers")
_PRIVATE = "bpinn._service"


@cache
def _service_folder() -> Path:
    """A wheel has them in a private folder, and a checkout beside this package."""
    package = Path(__file__).resolve().parent
    private = package / "_service"
    return private if private.is_dir() else package.parent


def put_service_on_path() -> None:
    sys.path.insert(0, str(_service_folder()))


def install_finder() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


@cache
def _prefix() -> str:
    """Empty in a process that runs our `models` already, so that it keeps one copy."""
    specs = [
        getattr(sys.modules[name], "__spec__", None)
        if name in sys.modules
        else PathFinder.find_spec(name)
        for name in _PACKAGES
    ]
    folders = {spec and spec.origin and Path(spec.origin).resolve().parents[1] for spec in specs}
    return "" if "models" in sys.modules and folders == {_service_folder()} else f"{_PRIVATE}."


def _import(
    name: str,
    scope: Mapping[str, object] | None = None,
    local_scope: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    package = name.partition(".")[0]
    if level or package not in _PACKAGES:
        return builtins.__import__(name, scope, local_scope, fromlist, level)
    module = builtins.__import__(_prefix() + name, scope, local_scope, fromlist)
    return module if fromlist else sys.modules[_prefix() + package]


_BUILTINS = vars(builtins) | {"__import__": _import}


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _BUILTINS
        super().exec_module(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name == _PRIVATE:
            root = ModuleSpec(name, None, is_package=True)
            root.submodule_search_locations = [str(_service_folder())]
            return root
        if not name.startswith((f"{_PRIVATE}.", "bpinn.library.")):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec
