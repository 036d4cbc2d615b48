import pandas as pd


def assert_same(a, b):
    pd.testing.assert_frame_equal(
        a.table(["x", "curve", "hits"]), b.table(["x", "curve", "hits"]), check_exact=True
    )
