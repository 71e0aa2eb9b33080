"""The flags. Numbers stay text, so that the library reads them exactly."""

from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Group, Parameter

_MAIN, _CLASS, _RUN, _OUTPUT = (
    Group.create_ordered(name)
    for name in ("Options", "Named systems and classes", "Running", "Output")
)


def flag(name: str, help: str, group: Any = _MAIN) -> Parameter:
    """Named outright, or --b would set B."""
    return Parameter(
        name=name,
        help=help,
        group=group,
        negative=(),
        show_default=False,
        allow_leading_hyphen=name in ("--lower", "--upper", "--drift"),
    )


Text = str | None
System = Annotated[
    str,
    Parameter(
        help=(
            "A system file, or a name: hard, hard-independent, hard-fixed, hard-variant, gap,"
            " n-model, m-model, random, rotating-noise."
        )
    ),
]
Result = Annotated[str, Parameter(help="A name from `boundkit list`, or an alias like theorem1.")]
Horizons = Annotated[Text, flag("--T", "Horizons, like 10,100,1e3.")]
Policy = Annotated[Text, flag("--policy", "Any of lyapopt, maxweight and ep, with commas between.")]
Lower = Annotated[Text, flag("--lower", "A lower bound: a result's name, or a formula.")]
Upper = Annotated[
    Text,
    flag(
        "--upper",
        "An upper bound: a result's name, or a formula in n, B, Ca, Cd, rho, T, alpha, M1, M2, M3"
        " and mean_arrivals.",
    ),
]
ErrorRate = Annotated[
    Text, flag("--error-rate", "The chance of any wrong verdict in the run. Default 1e-5.")
]
Omega = Annotated[
    Text, flag("--omega", "The paper's unknown constant. Default 1, which is nominal.", _CLASS)
]
Seed = Annotated[Text, flag("--seed", "Default 0.", _RUN)]
Ties = Annotated[
    Text, flag("--ties", "Among equal schedules: largest (total service), or first (listed).", _RUN)
]
Resume = Annotated[
    Text, flag("--out", "A folder for the results, from which a stopped run resumes.", _OUTPUT)
]
Folder = Annotated[Text, flag("--out", "A folder for the files.", _OUTPUT)]
SetSeed = Annotated[
    Text, flag("--set-seed", "The seed of the random scheduling sets. Default 42.", _CLASS)
]


@Parameter(name="*")
@dataclass(kw_only=True)
class ModelClass:
    n: Annotated[Text, flag("--n", "Number of queues. Default 2.", _CLASS)] = None
    B: Annotated[
        Text, flag("--B", "Capacity. Values like 1/3 and `3*sqrt(2)` stay exact.", _CLASS)
    ] = None
    Ca: Annotated[Text, flag("--Ca", "Arrival noise. Default 0.", _CLASS)] = None
    Cd: Annotated[Text, flag("--Cd", "Departure noise. Default 0.", _CLASS)] = None
    rho: Annotated[Text, flag("--rho", "Load, at most 1. Default 1.", _CLASS)] = None


@Parameter(name="*")
@dataclass(kw_only=True)
class Named(ModelClass):
    set_seed: SetSeed = None
    scenario: Annotated[
        Text, flag("--scenario", "Which rate `random` takes. Default 0.", _CLASS)
    ] = None


@Parameter(name="*")
@dataclass(kw_only=True)
class Bound(Named):
    omega: Omega = None
    alpha: Annotated[
        Text, flag("--alpha", "Coverage: the least that every queue can be served.", _CLASS)
    ] = None
    M1: Annotated[
        Text, flag("--M1", "Largest total of a schedule. Default: the box's.", _CLASS)
    ] = None
    M2: Annotated[Text, flag("--M2", "Largest norm of a schedule.", _CLASS)] = None
    M3: Annotated[Text, flag("--M3", "Least norm of a mixture with total M1.", _CLASS)] = None
    mean_arrivals: Annotated[
        Text, flag("--mean-arrivals", "Expected arrivals at T. Default n rho B.", _CLASS)
    ] = None
    sigma: Annotated[Text, flag("--sigma", "For the lemmas: a step's deviation.", _CLASS)] = None
    theta: Annotated[Text, flag("--theta", "For the lemmas: a step's downward drift.", _CLASS)] = (
        None
    )
    drift: Annotated[Text, flag("--drift", "For lyapopt-general: the drift sum.", _CLASS)] = None


@Parameter(name="*")
@dataclass(kw_only=True)
class Path:
    seed: Seed = None
    ties: Ties = None
    engine: Annotated[
        Text, flag("--engine", "auto, or numpy for the plain reference engine.", _RUN)
    ] = None


@Parameter(name="*")
@dataclass(kw_only=True)
class Run(Path):
    workers: Annotated[Text, flag("--workers", "Threads. Default: one for each core.", _RUN)] = None
    cluster: Annotated[Text, flag("--cluster", "The address of a dask scheduler.", _RUN)] = None
    out: Resume = None


@Parameter(name="*")
@dataclass(kw_only=True)
class Printed:
    format: Annotated[str, flag("--format", "table, json, csv or latex.", _OUTPUT)] = "table"


@Parameter(name="*")
@dataclass(kw_only=True)
class Drawn(Printed):
    plot: Annotated[Text, flag("--plot", "Draw to this .png, .svg or .pdf file.", _OUTPUT)] = None
    report: Annotated[Text, flag("--report", "Write one self-contained .html page.", _OUTPUT)] = (
        None
    )
