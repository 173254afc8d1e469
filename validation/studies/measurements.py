"""The level and the power of `ot_anova` on measurements."""

import numpy as np
from numpy.random import Generator

from validation.datasets import paper_effects
from validation.studies.designs import alarms, covers, measurements, shifts_for, sizes_of
from validation.studies.errors import EXTREME, FOR_POWER, HELD_OUT, KINDS
from validation.studies.study import ALPHA, Cell, Measures, Study, rotated

ONE_WAY = ["2 x 5", "2 x 30", "3 x 3", "4 x 2 to 20", "6 x 30", "10 x 5", "30 x 3", "30 x 10"]
ONE_WAY += ["200 x 2", "200 x 3", "200 x 5", "200 x 20", "200 x 1 and 100", "300 x 1 to 50"]
ONE_WAY += ["1000 x 5"]
LARGE = ["5000 x 10", "10000 x 5", "20000 x 2"]
OTHERS = {
    "covariate": [
        *("10 x 5, tied covariate", "200 x 5, free covariate", "200 x 5, tied covariate"),
        "50 x 5, group-level covariate",
    ],
    "blocks": ["10 x 5, blocks", "200 x 2, blocks", "200 x 5, blocks"],
    "incomplete blocks": ["100 x 6, 3-row blocks", "100 x 3, 5-row blocks"],
    "interaction": ["6 x 5, 2-level interaction", "300 x 4, 3-level interaction"],
    "weights": ["10 x 5, weights", "200 x 5, weights"],
    "summaries": ["30 x 10, summaries"],
    "nested clusters": ["6 x 8, nested clusters", "100 x 3, nested clusters, tied covariate"],
    "crossed clusters": ["30 x 12, crossed clusters", "50 x 6, partly crossed clusters"],
    "control": ["5 x 6, control", "200 x 3, large control", "100 x 10, control, blocks"],
    "target": ["5 x 6, target", "200 x 5, target"],
    "one side": [
        *("200 x 5, greater", "200 x 10, less"),
        *("100 x 4, large control, less", "100 x 5, target, less"),
    ],
}
_OTHERS = [{"kind": kind, "design": design} for kind, some in OTHERS.items() for design in some]
_OPTIONS: dict[str, Cell] = {
    'method="exact"': {"method": "exact"},
    'use_var="equal"': {"use_var": "equal"},
    'use_var="equal", scores="normal"': {"use_var": "equal", "scores": "normal"},
}


def one_way(rng: Generator, design: str, errors: str) -> Measures:
    result = measurements(rng, design, errors).run(rng)
    return alarms(result) | {"F's level": result.f_pvalue <= ALPHA}


def designs(rng: Generator, kind: str, design: str, errors: str) -> Measures:
    return one_way(rng, design, errors)


def far_tail(rng: Generator, design: str) -> Measures:
    p = measurements(rng, design, "normal").run(rng, n_resamples=None).pvalue
    return {"level at 0.005": p <= 0.005, "level at 0.0005": p <= 0.0005, "trace": np.log(p)}


def power(rng: Generator, kind: str, design: str, errors: str) -> Measures:
    a, found = sizes_of(design).size, {}
    for name, count, of_f in (("one", 1, 0.3), ("four", 4, 0.3), ("all", a, 0.7)):
        shifts = shifts_for(rng, design, count, of_f)
        result = measurements(rng, design, errors, shifts).run(rng)
        found[name] = result.pvalue <= ALPHA
        if name == "one":
            p_fwer = result.groups["p_fwer"].iloc[np.flatnonzero(shifts)[0]]
            found |= {"one, named": p_fwer <= ALPHA, "trace": result.log_pvalue + p_fwer}
    return found


def paper_model(rng: Generator, shifted: int) -> Measures:
    shifts = np.pad(paper_effects("4.1", shifted), (0, 1000 - shifted))
    made = measurements(rng, "1000 x 5", "normal", shifts)
    default, paper = made.run(rng), made.run(rng, method="exact")
    found = {"default": default.pvalue <= ALPHA, "the paper's test": paper.pvalue <= ALPHA}
    loss = int(found["the paper's test"]) - int(found["default"])
    return found | {"loss": loss, "F": paper.f_pvalue <= ALPHA, "trace": default.log_pvalue}


def naming(rng: Generator, design: str, errors: str) -> Measures:
    """A tenth of the groups are shifted, in pairs that leave the mean where it is."""
    sizes = sizes_of(design)
    shifts, pairs = np.zeros(sizes.size), max(sizes.size // 20, 1)
    shifts[: 2 * pairs] = np.resize([6, -6], 2 * pairs) / sizes[0] ** 0.5
    result, null = measurements(rng, design, errors, shifts).run(rng), shifts == 0
    by_fwer, by_fdr = (result.groups[["p_fwer", "p_fdr"]] <= ALPHA).to_numpy().T
    return {
        "family-wise error": by_fwer[null].any(),
        "false discovery rate": by_fdr[null].sum() / max(by_fdr.sum(), 1),
        "disagree": (by_fwer != ~covers(result, 0, True)).any(),
        "named by p_fwer": by_fwer[~null].mean(),
        "named by p_fdr": by_fdr[~null].mean(),
        "coverage": covers(result, shifts).mean(),
        "trace": result.groups[["se", "p_fdr"]].mean(axis=None),
    }


def options(rng: Generator, case: str, design: str, errors: str) -> Measures:
    chosen = _OPTIONS[case.partition(";")[0]]
    null = measurements(rng, design, errors).run(rng, **chosen)
    shifted = measurements(rng, design, errors, shifts_for(rng, design, 4, 0.3)).run(rng, **chosen)
    return alarms(null) | {"power": shifted.pvalue <= ALPHA}


def _each(names: list[str], **more: object) -> list[Cell]:
    return [{"design": name, **more} for name in names]


def _option_cells(case: str, kinds: list[str]) -> list[Cell]:
    some = ["10 x 5", "200 x 5", "100 x 4" if "scores" in case else "100 x 4, blocks"]
    return list(rotated(({"case": case, "design": name} for name in some), "errors", kinds, 3))


_SHARED = ["t(5)", "exponential", "five-point"]
_POWER = [{"kind": name, "design": name} for name in ONE_WAY[4:] if " and " not in name]
STUDIES = [
    Study(
        "Does the default hold its level?",
        "One-way layouts in which all groups have one mean.",
        one_way,
        [
            *rotated(_each(ONE_WAY), "errors", KINDS, 4),
            # Among a few dozen large groups, one can miss a rare tail and still stand out.
            *rotated(_each(["30 x 200", "40 x 20 to 500"]), "errors", EXTREME + HELD_OUT, 1),
            *rotated(_each(LARGE, runs=200), "errors", [*KINDS[2:10:2], *KINDS[10::4]], 3),
        ],
        "design",
    ),
    Study(
        "Does it in other designs?",
        "The other terms have strong effects. A tied covariate varies more between the groups than "
        "within them. Clusters that cross the groups have effects of their own.",
        designs,
        list(rotated(_OTHERS, "errors", [kind for kind in FOR_POWER if kind != "lognormal"], 8)),
        "kind",
    ),
    Study(
        "Are small p-values right?",
        "Normal errors with one variance, over 8,000 runs a row.",
        far_tail,
        _each(["5 x 5", "30 x 5", "200 x 3"]),
        "design",
        runs=8000,
    ),
    Study(
        "How often does the default find an effect?",
        "Power when one group or four are shifted, by as much as would give F a power of 0.3 on "
        "the paper's model, and when all are shifted a little, where F would have 0.7. Named means "
        "a `p_fwer` of at most 0.05. There are 80 runs a cell.",
        power,
        [*rotated(_POWER, "errors", FOR_POWER, 4), *rotated(_OTHERS, "errors", FOR_POWER, 12)],
        "kind",
        runs=80,
    ),
    Study(
        "What does the default cost on the paper's model?",
        "Power in the paper's Example 4.1: 1,000 groups of 5 with normal errors, over 1,000 runs.",
        paper_model,
        [{"shifted": count} for count in (1, 5, 8, 12)],
        "shifted",
    ),
    Study(
        "Does it name the right groups?",
        "A tenth of the groups are shifted by six standard errors. The errors are those made among "
        "the others, and the coverage is that of single 95% intervals.",
        naming,
        list(
            rotated(
                _each(["10 x 5", "200 x 2", "200 x 5", "200 x 20", "100 x 5, tied covariate"]),
                "errors",
                FOR_POWER,
                7,
            )
        ),
        "design",
    ),
    Study(
        "Where do the other options work?",
        "Each option on errors that meet its assumption, and on errors that do not. The power is "
        "for four shifted groups.",
        options,
        [
            *_option_cells('method="exact"; normal', ["normal"] * 3),
            *_option_cells('method="exact"; not normal', _SHARED),
            *_option_cells('use_var="equal"; one distribution', _SHARED),
            *_option_cells('use_var="equal"; unequal spreads', ["normal, unequal"] * 3),
            *_option_cells('use_var="equal", scores="normal"; one distribution', _SHARED),
        ],
        "case",
        runs=600,
    ),
]
