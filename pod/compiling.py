"""Compiling each function once, for all the processes that share Numba's cache."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from pod.cache import before_compiling, cache_folder

_LONGEST_WAIT = 60.0  # seconds: the other process may have been suspended
_only_to_load: set[Any] = set()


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
        usual = numba.config.CACHE_DIR
        for folder in (usual, str(cache_folder() / "numba")):
            numba.config.CACHE_DIR = folder
            try:
                in_turn = functools.partial(_in_turn, function, FunctionCache(function).cache_path)
                # A kernel is compiled here, and any other function when it is first called.
                compiled = in_turn(compiler(*arguments, cache=True, **options), function)
                compiled.compile = functools.partial(in_turn, compiled.compile)
                return compiled
            except RuntimeError as error:
                if "cannot cache" not in str(error):
                    raise
            finally:
                numba.config.CACHE_DIR = usual
        _warn_of_no_cache()
        return compiler(*arguments, **options)(function)

    return decorate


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
