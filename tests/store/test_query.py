import pytest

from vinestore.errors import InputError

WRITES = [
    "delete from normalised.models",
    "drop view edges",
    "create table mine as select 1",
    "copy edges to 'made'",
    "copy (pivot edges on family using count(*)) to 'made'",
    "with hidden as (copy edges to 'made') select 1",
    "with hidden as (delete from normalised.models returning *) from hidden",
    "explain analyze copy edges to 'made'",
    "explain analyze with hidden as (copy edges to 'made') select 1",
    "export database 'made'",
    "attach 'made' as other",
    "from enable_logging(storage = 'file', storage_path = 'made')",
    "set threads = 1",
    "pragma enable_profiling",
    "checkpoint",
]


@pytest.mark.parametrize("query", [*WRITES, "select 1; copy edges to 'made'", "-- nothing"])
def test_sql_changes_no_file(store, tmp_path, monkeypatch, query):
    monkeypatch.chdir(tmp_path)
    before = store.path.read_bytes()
    with pytest.raises(InputError, match="query must be (read-only|one SQL statement)"):
        store.sql(query)
    assert store.path.read_bytes() == before
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("query", "params", "expected"),
    [
        ("select variable from variables order by position desc;", None, "S4"),
        ("select 'é;' ; -- and a comment", None, "é;"),
        ("select model from models where d = ?", [5], "first"),
        ("select model from models where d = $d", {"d": 5}, "first"),
        ("pivot (select model, d from models) on d using count(*)", None, "first"),
        ("describe edges", None, "model"),
        ("summarize models", None, "model"),
        ("show tables", None, "backtest_days"),
        ("explain from edges", None, "physical_plan"),
        ("select versions ->> 'duckdb' is not null from models", None, True),
        ("select variable from variables join 'weights.csv' using (variable)", None, "S2"),
    ],
)
def test_sql_answers_every_kind_of_question(store, tmp_path, monkeypatch, query, params, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weights.csv").write_text("variable,weight\nS2,1\n")
    assert store.sql(query, params).iloc[0, 0] == expected


def test_sql_sees_a_file_as_it_is_now(store, tmp_path):
    for weight in (1, 2):
        (tmp_path / "weights.csv").write_text(f"weight\n{weight}\n")
        assert store.sql(f"from '{tmp_path}/weights.csv'").weight.tolist() == [weight]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("selec 1", 'syntax error at or near "selec"'),
        ("select tree,\n  tao from edges", '(?s)"tao" not found.*LINE 2: +tao'),
        ("from 'absent.csv'", "absent.csv"),
        ("select ?", "parameter"),
    ],
)
def test_a_faulty_query_is_the_users_mistake(store, query, message):
    with pytest.raises(InputError, match=message):
        store.sql(query)


def test_a_query_from_a_terminal_of_another_encoding_is_refused(store):
    with pytest.raises(InputError, match="must be UTF-8 text"):
        store.sql("select 'Z\udcfcrich'")


def test_sums_and_counts_of_integers_stay_integers(store):
    frame = store.sql(
        "select sum(x) as s, count_if(x > 3) as c, sum(x) filter (x > 9) as nothing, "
        "sum(x::hugeint << 80) as huge from (values (3), (4)) t(x)"
    )
    assert frame.iloc[:, :3].to_csv(index=False).split() == ["s,c,nothing", "7,1,"]
    assert frame.huge[0] == 7 * 2.0**80
