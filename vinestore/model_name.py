"""The rule for a model's name, which the command checks before it loads the store's libraries."""

from vinestore.errors import InputError

MAX_NAME_LENGTH = 200


def check_name(name: object) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"name must be one line of printable text; got {name!r}")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"name must have at most {MAX_NAME_LENGTH} characters; got {len(name)}")
    return name
