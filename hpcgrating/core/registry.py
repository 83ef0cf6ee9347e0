"""Tables of classes by name, such as the kinds of profile. A class enters itself when it is defined."""

from typing import Any


def register(table: dict[str, Any], entry: type, attribute: str = "name") -> None:
    """Enter a class under the value of an attribute, if it sets that itself. A name that is taken is refused."""
    if (name := vars(entry).get(attribute)) is not None:
        if name in table:
            raise TypeError(f'{entry.__name__} has the {attribute} "{name}", which {table[name].__name__} has already')
        table[name] = entry
