"""The row in the middle of a table."""

import pandas as pd


def typical_rows(X: pd.DataFrame, count: int) -> pd.DataFrame:
    """Copies of a row that has each number at its median, and all else at its commonest value."""
    columns = {}
    for name, column in X.items():
        known = column.dropna() if column.notna().any() else column
        if column.dtype.kind in "iuf":
            known = known.sort_values().iloc[[len(known) // 2]]
        elif known.notna().any():
            known = known[known == known.value_counts().index[0]]
        columns[name] = known.iloc[[0] * count].reset_index(drop=True)
    return pd.DataFrame(columns)
