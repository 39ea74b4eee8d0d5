"""Tables with named columns are matched by name, whichever library holds them."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import vinestore as vs
from vinestore.data import CleanOptions, clean
from vinestore.errors import InputError

CONTAINERS = {
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow stream": lambda frame: pa.Table.from_pandas(frame).to_reader(),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "duckdb": duckdb.from_df,
    "record array": lambda frame: frame.to_records(index=False),
    "columns": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_dict("records"),
}
containers = pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)


@pytest.fixture(scope="module")
def u():
    x = np.random.default_rng(0).normal(size=(200, 3)) @ [[1, 2, 0], [0, 1, 0], [0, 0, 1]]
    return pd.DataFrame(x, columns=["a", "b", "c"]).rank() / 201


def fit(table):
    return vs.fit(table, preset="dissmann", kind="copula", families=["gaussian"], workers=1)


@pytest.fixture(scope="module")
def model(u):
    return fit(u)


@containers
def test_a_model_matches_columns_by_name(convert, model, u):
    shuffled = u[["c", "a", "b"]]
    np.testing.assert_array_equal(model.logpdf(convert(shuffled)), model.logpdf(u.to_numpy()))
    np.testing.assert_array_equal(model.rosenblatt(convert(shuffled)), model.rosenblatt(u))
    with pytest.raises(InputError, match="it lacks 'b'"):
        model.logpdf(convert(u.rename(columns={"b": "d"})))


@containers
def test_fitting_and_cleaning_keep_the_names(convert, model, u):
    assert fit(convert(u)).loglik == model.loglik
    panel = clean(convert(u[["c", "a"]]), CleanOptions(kind="copula"))
    assert panel.names == ("c", "a")
    np.testing.assert_array_equal(panel.values, u[["c", "a"]])
