"""Which of a store's models the explorers and the cookbook offer."""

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


def no_model(store: Store) -> str:
    """What to tell someone whose store is absent or empty."""
    return (
        f"There is no model in {store.path.resolve()} yet. Fit one, for example with "
        "`vinestore run demo` and the same --out, and run this cell again."
    )
