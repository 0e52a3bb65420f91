"""Seeds the global generators that programs may draw from, in a process that plays one run."""

import importlib
import random
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_NUMPY = "numpy.random"


def seed_generators(seed: int) -> None:
    """NumPy is slow to import, so its generator is seeded when a program imports it."""
    random.seed(seed)
    sys.meta_path[:] = [finder for finder in sys.meta_path if not isinstance(finder, _SeedsNumpy)]
    if _NUMPY in sys.modules:
        _seed_numpy(seed)
    else:
        sys.meta_path.insert(0, _SeedsNumpy(seed))


def _seed_numpy(seed: int) -> None:
    importlib.import_module(_NUMPY).seed(random.Random(seed).getrandbits(32))


class _SeedsNumpy:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec, seed = PathFinder.find_spec(name, path) if name == _NUMPY else None, self._seed

        class Loader(SourceFileLoader):
            def exec_module(self, module: ModuleType) -> None:
                super().exec_module(module)
                _seed_numpy(seed)

        if spec and spec.origin:
            spec.loader = Loader(name, spec.origin)
        return spec
