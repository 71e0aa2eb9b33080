"""`certify` and `falsify`."""

import json
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from boundkit import atomic, limits, parsing
from boundkit.api import context
from boundkit.api.options import ClassParameters, Horizons, PathLike, Policies, only_known, spelt
from boundkit.engine.policies import resolve_all
from boundkit.errors import InputError, choice
from boundkit.files import text
from boundkit.files.writer import as_toml
from boundkit.model.instances import renamed
from boundkit.parsing import Number
from boundkit.report.certificates import (
    Bracket,
    Certification,
    LowerCertificate,
    MinimaxCertificate,
    Verification,
)
from boundkit.report.falsification import Falsification
from boundkit.theory.catalogue import claim, is_result, lookup
from boundkit.theory.values import DEFAULTS
from boundkit.verify import verifier


def _verified(file: PathLike) -> Verification:
    path, reason = text.as_path(file), ""
    with text.reading(path, limits.SYSTEM_BYTES), text.opened(path) as opened:
        try:
            document = json.loads(opened.read())
        except (ValueError, RecursionError):
            raise InputError("is not JSON; name a file that `certify --out` wrote") from None
        document = document if isinstance(document, dict) else {}
        # The JSON output holds the certificate too.
        certificate = inner if isinstance(inner := document.get("certificate"), dict) else document
        try:
            verifier.verify(certificate)
        except verifier.Rejected as rejection:
            reason = str(rejection)
    return Verification(
        inputs={"what": "verify", "file": str(file)}, certificate=certificate, reason=reason
    )


def _saved(certificate: Any, out: PathLike | None) -> list[str]:
    if out is None or certificate is None:
        return []
    return [
        str(
            atomic.write(
                Path(out, f"{certificate['kind']}-certificate.json"),
                json.dumps(certificate, indent=2) + "\n",
            )
        )
    ]


def _minimax(
    given: dict[str, Any], horizons: tuple[int, ...], out: PathLike | None
) -> MinimaxCertificate:
    from boundkit.verify import minimax

    certificate, rows = minimax.bracket(given, horizons), []
    files, arrivals = _saved(certificate, out), given["n"] * given["rho"] * given["B"]
    for row in certificate["rows"]:
        if out is not None:
            witness = as_toml(
                verifier.witness(given, row["T"], row["witness"]),
                [{"lower": row["lower"], "T": row["T"]}],
            )
            files.append(str(atomic.write(Path(out, f"witness-T{row['T']}.toml"), witness)))
        lower, upper, whole = (
            parsing.number(row[key], key) for key in ("lower", "upper", "upper_whole_class")
        )
        ratio = float((upper - arrivals) / (lower - arrivals)) if lower > arrivals else None
        rows.append(
            Bracket(
                row["T"],
                float(lower),
                float(upper),
                float(whole),
                ratio,
                files[-1] if files else None,
            )
        )
    inputs = {"what": "minimax", **spelt(given), "T": horizons}
    return MinimaxCertificate(inputs=inputs, certificate=certificate, files=files, rows=rows)


@overload
def certify(
    what: Literal["lower"], *, out: PathLike | None = None, **parameters: Unpack[ClassParameters]
) -> LowerCertificate: ...
@overload
def certify(
    what: Literal["minimax"],
    *,
    T: Horizons = 1000,
    out: PathLike | None = None,
    **parameters: Unpack[ClassParameters],
) -> MinimaxCertificate: ...
@overload
def certify(what: Literal["verify"], file: PathLike) -> Verification: ...
def certify(
    what: str,
    file: PathLike | None = None,
    *,
    T: Any = None,
    out: PathLike | None = None,
    **parameters: Any,
) -> Certification:
    """Proved statements with no unknown constant.

    "lower" finds the first T from which Theorem 1's inequality holds on the paper's instance.
    "minimax" brackets the minimax total at `T`. "verify" checks a saved certificate again.
    """
    what = choice(what, ("lower", "minimax", "verify"), "what")
    if (what == "verify") != (file is not None):
        raise InputError("`certify verify` takes a certificate's file, and the others take none")
    if file is not None:
        return _verified(file)
    given = DEFAULTS | parsing.parameters(only_known(parameters, ClassParameters, certify))
    if "B" not in given:
        raise InputError("is needed; try 10", "B")
    given = {name: given[name] for name in verifier.PARAMETERS}
    if what == "minimax":
        return _minimax(given, parsing.horizons(1000 if T is None else T), out)
    if T is not None:
        raise InputError("is what `certify lower` finds; leave it out", "T")
    from boundkit.verify import certify as search

    certificate = search.lower(given)
    return LowerCertificate(
        inputs={"what": what, **spelt(given)},
        certificate=certificate,
        files=_saved(certificate, out),
    )


def falsify(
    *,
    lower: str | None = None,
    upper: str | None = None,
    policy: Policies | None = None,
    n: Horizons = (1, 20),
    T: Horizons = (1, 200),
    B: Number | None = None,
    Ca: Number | None = None,
    Cd: Number | None = None,
    rho: Number = 1,
    dominated: bool = False,
    independent: bool = False,
    stationary: bool = False,
    budget: Number = 60,
    error_rate: Number = 1e-5,
    seed: Number = 0,
    workers: Number | None = None,
    out: PathLike | None = None,
) -> Falsification:
    """Search for `budget` seconds for a system that breaks a result or a formula.

    `n` and `T` are each a number or a range. `B`, `Ca`, `Cd` and `rho` are upper limits. The
    search keeps to those, to the three flags, and to the result's own hypotheses.
    """
    from boundkit.verify import falsify as searching
    from boundkit.verify.strategies import Wanted, span

    if (lower is None) == (upper is None):
        raise InputError("give one claim, as --upper or as --lower: a result's name or a formula")
    side: Any = "lower" if upper is None else "upper"
    stated_claim = str(upper if lower is None else lower)
    if is_result(stated_claim):
        searching.require_refutable(lookup(stated_claim), side)
    result = claim(stated_claim, side)
    policies = resolve_all(policy or result.policy or "lyapopt,maxweight")
    if result.policy and [each.name for each in policies] != [result.policy]:
        raise InputError(
            f"{result.name} speaks of {result.policy} alone; name that, or none", "policy"
        )
    if not (seconds := float(parsing.number(budget, "budget"))) > 0:
        raise InputError("must be above 0 seconds", "budget")
    sizes, horizons = span(n, "n"), span(T, "T")
    searching.require_searchable(sizes, horizons)
    given = parsing.parameters({"B": B, "Ca": Ca, "Cd": Cd, "rho": rho})
    stated = {"dominated": dominated, "independent": independent, "stationary": stationary}
    own = dict.fromkeys(
        result.symbol_names & {"dominated", "rate_in_set", "fixed_set", "iid_arrivals"}, True
    )
    options = {"seed": seed} | ({} if workers is None else {"workers": workers})
    settings = context.settings_of(options, error_rate=context.error_rate_of(error_rate))
    search = searching.Search(
        result, policies, Wanted(sizes, **given, **(stated | own)), horizons, settings
    )
    search.run(seconds)
    inputs = {
        side: result.name,
        "policy": [each.name for each in policies],
        "n": sizes,
        "T": horizons,
        **spelt(given),
        **stated,
    }
    inputs |= {"budget": seconds, "error_rate": settings.error_rate, "seed": settings.seed[0]}
    known: dict[str, Any] = {
        "inputs": inputs,
        "claim": result.name,
        "found": bool(search.found),
        "tried": len(search.tried),
    }
    if not (best := search.found or search.closest):
        return Falsification(**known)
    name = "counterexample" if search.found else "closest"
    check = {side: result.name, "policy": best.policy.name, "T": best.T} | (
        {"expected": "violated"} if search.found else {}
    )
    system = renamed(best.system, name)
    toml = as_toml(system, [check])
    file = None if out is None else str(atomic.write(Path(out, f"{name}.toml"), toml))
    return Falsification(
        **known,
        system=system,
        policy=best.policy.name,
        T=best.T,
        ratio=best.ratio,
        verdict=best.verdict,
        toml=toml,
        system_file=file,
    )
