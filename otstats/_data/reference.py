"""What the groups are compared with, and on which side: `control`, `target` and `alternative`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from otstats._data.labels import find_groups, is_word, matches, not_a_group, typed_names
from otstats._types import Bools

_NO_ROWS = "has no complete row in {}. Check what is missing there, or choose another control."


@dataclass(frozen=True)
class Reference:
    """For one term. With neither a control nor a target, effects are from the mean."""

    side: int = 0  # 1 or -1 where only effects of that sign count.
    control: Bools | None = None  # Marks the groups that are pooled as the control.
    target: float | None = None


@dataclass(frozen=True)
class Question:
    """The caller's options, before a control is looked up among the groups."""

    side: int = 0
    control: Any = None
    target: Any = None

    def __post_init__(self) -> None:
        if self.target is None:
            return
        if self.control is not None:
            raise ValueError("Effects are measured from control or from target; leave one out.")
        number = isinstance(self.target, Real) and not isinstance(self.target, bool)
        if not (number and np.isfinite(float(self.target))):
            raise ValueError(
                f"target is {self.target!r}; use one finite number. For a group to compare the "
                "others with, use control."
            )

    @property
    def is_the_papers(self) -> bool:
        """Whether effects on both sides of the mean are looked for."""
        return not self.side and self.control is None and self.target is None

    def references(
        self, groups: Mapping[str, pd.Index], read: Mapping[str, pd.Index]
    ) -> dict[str, Reference]:
        """Each tested term's reference, given its groups and those `read` before any drop.

        The control is in just one term.
        """
        plain = Reference(self.side, target=None if self.target is None else float(self.target))
        references = dict.fromkeys(groups, plain)
        if self.control is not None and groups:
            read = {term: read.get(term, labels) for term, labels in groups.items()}
            names = typed_names(self.control, read, "control")
            term = _term_of(names, read) if len(read) > 1 else next(iter(read))
            others = {_NO_ROWS.format(term): read[term]}
            control = find_groups(names, term, groups[term], "control", others)
            if control.all():
                raise ValueError(f"control names every group of {term}; leave some to compare.")
            references[term] = replace(plain, control=control)
        return references


def _term_of(names: list[Any], groups: Mapping[str, pd.Index]) -> str:
    """Of several terms, the control's. Blocks are numbered too, so only a word can tell."""
    holders = [
        term
        for term, labels in groups.items()
        if any(matches(name, labels)[1].any() for name in names)
    ]
    if not holders:
        raise not_a_group(names[0], groups, "control")
    if len(holders) == 1 and all(map(is_word, names)):
        return holders[0]
    raise ValueError(
        f"control is {', '.join(map(repr, names))}, which could be meant as a group of "
        f"{' or of '.join(groups)}. Name the term that is meant, as in "
        f"terms={max(groups, key=lambda term: groups[term].size)!r}."
    )
