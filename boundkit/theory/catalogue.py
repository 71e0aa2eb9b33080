"""Every result, found by name."""

from boundkit import parsing
from boundkit.errors import InputError, unknown
from boundkit.theory import lemmas, lower_bounds, upper_bounds
from boundkit.theory.record import ANY_SYSTEM, Result, Side
from boundkit.theory.symbols import IN_FORMULAS

_SOURCES = ("Theorem", "Corollary", "Proposition", "Lemma", "Appendix", "boundkit")

CATALOGUE: dict[str, Result] = {
    result.name: result
    for result in sorted(
        (
            value
            for module in (lower_bounds, upper_bounds, lemmas)
            for value in vars(module).values()
            if isinstance(value, Result)
        ),
        key=lambda result: (_SOURCES.index(result.source.split()[0]), result.source),
    )
}
_BY_ANY_NAME = {name: each for each in CATALOGUE.values() for name in (each.name, *each.aliases)}


def _key(name: str) -> str:
    return str(name).lower().replace(" ", "").replace("_", "-")


def is_result(name: str) -> bool:
    return _key(name) in _BY_ANY_NAME


def lookup(name: str) -> Result:
    if not is_result(name):
        raise InputError(unknown("result", name, _BY_ANY_NAME))
    return _BY_ANY_NAME[_key(name)]


def claim(text: str, side: Side) -> Result:
    """A result by its name, or a user's formula as a claim about the expected total."""
    if is_result(text):
        result = lookup(text)
        if result.side != side:
            raise InputError(f"{result.name} bounds from the {result.side} side, not this", side)
        return result
    try:
        bound = parsing.formula(text, IN_FORMULAS, side)
    except InputError:
        if len(text) < 40 and text.replace("-", "").isalpha():
            raise InputError(unknown("result", text, [*CATALOGUE, *IN_FORMULAS]), side) from None
        raise
    return Result(
        name=text,
        source="user",
        title="Your claim",
        statement=f"The expected total at T is at {'least' if side == 'lower' else 'most'}",
        side=side,
        bound=bound,
        model_class=ANY_SYSTEM,
    )
