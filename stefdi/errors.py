"""The one exception that the package raises for a cause the user can mend."""


class StefdiError(ValueError):
    """Bad input, a damaged model or a missing tool. The message names the cause.

    Examples
    --------
    >>> import stefdi
    >>> try:
    ...     stefdi.load("absent.stef")
    ... except stefdi.StefdiError as error:
    ...     print(str(error).split(",")[0])
    There is no model file absent.stef
    """


def require(condition: object, message: str) -> None:
    """Raise `StefdiError(message)` unless `condition` holds."""
    if not condition:
        raise StefdiError(message)
