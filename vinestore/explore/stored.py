"""Which of a store's models the explorers and the cookbook offer."""

import difflib
from collections.abc import Collection

from vinestore.errors import InputError
from vinestore.store import Store


def model_names(store: Store, wanted: str | None) -> list[str]:
    """The stored models, of which `wanted` must be one: those with edges first, then the newest."""
    if not store.path.exists():
        return []
    query = "select model from models order by coalesce(n_edges, 0) > 0 desc, created desc, model"
    names = store.sql(query)["model"].tolist()
    if names and wanted is not None and wanted not in names:
        raise InputError(f"model must be one of {names}; got {wanted!r}")
    return names


def known_variable(typed: str, names: Collection[str]) -> str:
    """The variable that someone typed, which must be one of a model's `names`."""
    for name in (typed, typed.strip()):
        if name in names:
            return name
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(typed.casefold(), folded, n=3)
    hint = f" Nearest: {', '.join(folded[name] for name in nearest)}." if nearest else ""
    raise InputError(
        f"This model has no variable {typed!r}.{hint}" if typed else "Type a variable's name."
    )


def has_joint_tails(store: Store, model: str) -> bool:
    return not store.sql("select 1 from joint_tails where model = ? limit 1", [model]).empty


def no_model(store: Store) -> str:
    """What to tell someone whose store is absent or empty."""
    return (
        f"There is no model in {store.path.resolve()} yet. Fit one, for example with "
        "`vinestore run demo` and the same --out, and run this cell again."
    )
