"""Gives typer each Literal as an Enum. Debian's typer knows only those."""

import functools
import inspect
from collections.abc import Callable
from enum import Enum
from typing import Annotated, Any, Literal, get_args, get_origin


def _with_enum(annotation: Any) -> Any:
    if get_origin(annotation) is not Annotated:
        return annotation
    kind, option = get_args(annotation)
    literal = next((each for each in (kind, *get_args(kind)) if get_origin(each) is Literal), None)
    if literal is None:
        return annotation
    choice: Any = Enum("Choice", {word: word for word in get_args(literal)}, type=str)  # type: ignore[misc]
    return Annotated[choice if kind is literal else choice | None, option]


def with_choices(command: Callable[..., None]) -> Callable[..., None]:
    """The command itself still gets plain words."""

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        command(**{name: value.value if isinstance(value, Enum) else value for name, value in values.items()})

    given = inspect.signature(command).parameters.values()
    parameters = [each.replace(annotation=_with_enum(each.annotation)) for each in given]
    wrapper.__dict__["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
