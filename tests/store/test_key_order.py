import polars as pl
from hypothesis import given, strategies as st

from trueup.store.key_order import sorted_by

SCHEMA = {"name": pl.String, "small": pl.Int64, "large": pl.Int64, "day": pl.Date, "flag": pl.Boolean}
CELLS = (
    st.sampled_from(["", "a", "B", "é", "a much longer name"]),
    st.integers(-2, 2),
    st.sampled_from([-(10**17), -1, 0, 10**9, 10**17]),
    st.dates(),
    st.booleans(),
)


@given(st.lists(st.tuples(*(st.none() | each for each in CELLS)), max_size=30), st.permutations(list(SCHEMA)))
def test_rows_are_sorted_as_by_their_columns_one_after_another(rows, names):
    frame = pl.DataFrame(rows, schema=SCHEMA, orient="row").with_row_index()
    for count in (1, 3, 5):
        assert sorted_by(frame, names[:count]).equals(frame.sort(names[:count], maintain_order=True))
