"""A value that is computed when it is first read."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar

T = TypeVar("T")


class Lazy(Generic[T]):
    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @classmethod
    def ready(cls, value: T) -> "Lazy[T]":
        return cls(lambda: value)

    @cached_property
    def value(self) -> T:
        return self._compute()
