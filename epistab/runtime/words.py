"""Numbers in sentences."""


def counted(number: int, noun: str) -> str:
    """The number with its noun.

    >>> counted(1, "root"), counted(2, "endemic equilibrium")
    ('1 root', '2 endemic equilibria')
    """
    plural = noun.removesuffix("um") + "a" if noun.endswith("um") else noun + "s"
    return f"{number} {noun if number == 1 else plural}"
