"""What a group is called if it has only a number."""

from collections.abc import Container


def by_number(number: int | None, names: Container[str]) -> str:
    """The number as text, unless another group has that text as its name."""
    name = str(number)
    while name in names:
        name = f"unnamed_{name}"
    return name
