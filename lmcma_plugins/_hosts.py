"""Optional packages are imported late, and with an error that names the extra."""

from __future__ import annotations

import importlib
import importlib.util
import sys
import warnings
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def installed(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except (ImportError, ValueError):
        return False


def require(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"this needs {name}, which could not be imported ({error}): "
            f"pip install 'lmcma-plugins[{extra}]'",
            name=name,
        ) from error


def import_after(host: str, plugin: str) -> None:
    """Import ``plugin`` as soon as ``host`` is imported. Nevergrad has no entry points.

    wrapt has such a hook, but importing it would fail test_the_core_needs_numpy_alone.
    """
    if sys.modules.get(host) is None:
        sys.meta_path.insert(0, _Finder(host, plugin))
    else:
        _import_plugin(plugin)


def _import_plugin(plugin: str) -> None:
    try:
        importlib.import_module(plugin)
    except Exception as error:  # The host must stay usable without the plugin.
        warnings.warn(f"{plugin} could not be registered: {error!r}", stacklevel=2)


class _Finder(MetaPathFinder):
    def __init__(self, host: str, plugin: str) -> None:
        self.host = host
        self.plugin = plugin

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname != self.host:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(fullname, path, target)
            if spec is not None:
                if spec.loader is not None:
                    spec.loader = _Loader(spec.loader, self.plugin)
                return spec
        return None


class _Loader(Loader):
    def __init__(self, loader: Loader, plugin: str) -> None:
        self.loader = loader
        self.plugin = plugin

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self.loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self.loader
        if module.__spec__ is not None:
            module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        _import_plugin(self.plugin)
