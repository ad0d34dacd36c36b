"""Compiling each function once, for all the processes that share Numba's cache."""

import contextlib
import functools
import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import caching
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from pod.cache import before_compiling, cache_folder

_LONGEST_WAIT = 60.0  # seconds: the other process may have been suspended
# Where the helpers and the constants are that compiled code takes in. The top has the version.
_COMPILED_FROM = (".", "numerics", "environment", "gravity", "atmosphere", "spacecraft", "dynamics")
_only_to_load: set[Any] = set()


def _source_digest() -> str:
    files = (
        path for each in _COMPILED_FROM for path in (Path(__file__).parent / each).glob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


_SOURCE, _Index = _source_digest(), caching.IndexDataCacheFile


class _NotInTheCache(Exception):
    pass


class _Compiler(Compiler):
    """Numba's own, which it calls only for what is not in the cache."""

    def compile_extra(self, function: Any) -> Any:
        while before_compiling:
            before_compiling.pop()()
        if function in _only_to_load:
            raise _NotInTheCache
        # Compiling makes so many objects that looking among them for garbage adds a fifth.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


def cached(compiler: Any, *arguments: Any, **options: Any) -> Any:
    """A decorator whose result is kept where Numba keeps it, or else in pod's cache, or nowhere."""
    options = {"error_model": "numpy", "pipeline_class": _Compiler, "_nrt": True} | options

    def decorate(function: Any) -> Any:
        for folder in (numba.config.CACHE_DIR, str(cache_folder() / "numba")):
            try:
                with _caching_in(folder):
                    place = caching.FunctionCache(function).cache_path
                    in_turn = functools.partial(_in_turn, function, place)
                    # A kernel is compiled here, and any other function when it is first called.
                    compiled = in_turn(compiler(*arguments, cache=True, **options), function)
                compiled.compile = functools.partial(in_turn, compiled.compile)
                return compiled
            except RuntimeError as error:
                if "cannot cache" not in str(error):
                    raise
        _warn_of_no_cache()
        return compiler(*arguments, **options)(function)

    return decorate


@contextlib.contextmanager
def _caching_in(folder: str) -> Iterator[None]:
    """Numba stamps cached code with its own file alone, and so would miss a change to a helper."""

    def index(source_stamp: object, **names: str) -> Any:
        return _Index(source_stamp=(source_stamp, _SOURCE), **names)

    with global_compiler_lock:
        usual = numba.config.CACHE_DIR, caching.IndexDataCacheFile
        numba.config.CACHE_DIR, caching.IndexDataCacheFile = folder, index
        try:
            yield
        finally:
            numba.config.CACHE_DIR, caching.IndexDataCacheFile = usual


def _in_turn(function: Any, folder: str, load_or_compile: Callable[[Any], Any], what: Any) -> Any:
    """Of the processes that miss a function in the cache, one compiles it and the rest load it.

    That also keeps two of them from saving at once, which can file one's code under the other's
    types. A process that cannot have the lock compiles without it.
    """
    with global_compiler_lock, contextlib.ExitStack() as held:
        _only_to_load.add(function)
        try:
            with contextlib.suppress(_NotInTheCache):
                return load_or_compile(what)
        finally:
            _only_to_load.discard(function)
        lock = filelock.FileLock(Path(folder, f"{function.__module__}.{function.__name__}.lock"))
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(lock.acquire(_LONGEST_WAIT))
        return load_or_compile(what)


@functools.cache
def _warn_of_no_cache() -> None:
    print(
        "warning: no cache folder can be written, so pod compiles anew each time. Set "
        "POD_CACHE_DIR or NUMBA_CACHE_DIR to a folder that can.",
        file=sys.stderr,
    )
