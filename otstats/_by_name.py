"""A callable that a pickle refers to by a public name, whichever file its code is in."""

import pkgutil
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ByName:
    """Stands for `otstats.<name>`, and unpickles as that."""

    name: str

    def __call__(self, *args: Any) -> Any:
        return pkgutil.resolve_name(f"otstats:{self.name}")(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"otstats:{self.name}",)
