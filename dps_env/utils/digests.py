"""Digests that tell whether the code and the files behind a stored result have changed."""

import hashlib
import inspect
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from dps_env.utils.named_class import NamedClass


def file_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def cached_file_digest(path: str) -> str:
    """`file_digest`, worked out again only after the file has changed."""
    status = os.stat(path)
    return _digest_at(os.path.abspath(path), status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=65_536)
def _digest_at(path: str, *state: int) -> str:
    return file_digest(path)


def named_files(values: Iterable[Any]) -> list[str]:
    """The files that these values name, be they data or `file.py:name`."""
    texts = [os.fspath(value) for value in values if isinstance(value, str | Path)]
    paths = [os.path.expanduser(text.rpartition(":")[0] if ".py:" in text else text) for text in texts]
    return list(filter(os.path.isfile, paths))


def setting_digests(settings: Mapping[str, Any]) -> dict[str, str]:
    """The digest of each file that a setting names, and of each class."""
    files = {key: file_digest(path) for key, value in settings.items() for path in named_files([value])}
    classes = {key: value.named for key, value in settings.items() if isinstance(value, NamedClass)}
    return files | {key: object_digest(named) for key, named in classes.items()}


def object_digest(thing: Any) -> str:
    """A digest of an object's code and of its attributes, which is the same in every process."""
    return hashlib.sha256(repr(_describe(thing, set())).encode()).hexdigest()[:16]


def _describe(thing: Any, seen: set[int]) -> Any:
    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes | Path):
        return thing
    if inspect.ismodule(thing):
        return thing.__name__
    if hasattr(thing, "tolist") and not isinstance(thing, type):  # NumPy and Torch
        return hashlib.sha256(repr(thing.tolist()).encode()).hexdigest()
    if id(thing) in seen:
        return "cycle"
    return [_describe(part, seen | {id(thing)}) for part in _parts(thing)]


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, Mapping):
        return [part for item in thing.items() for part in item]
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if inspect.ismethod(thing):
        return [thing.__func__, thing.__self__]
    if inspect.iscode(thing):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if inspect.isfunction(thing):
        return [thing.__code__]
    if isinstance(thing, type):
        with suppress(OSError, TypeError):
            return [inspect.getsource(thing)]
        return [
            thing.__qualname__,
            [item.__code__ for item in vars(thing).values() if inspect.isfunction(item)],
        ]
    if hasattr(thing, "state_dict"):  # a Torch module
        return [type(thing), thing.state_dict()]
    return [type(thing), getattr(thing, "__dict__", None)]
