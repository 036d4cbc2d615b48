import pytest

from emulator.counting import counts

# For each evaluation. docs/performance.md has the counts themselves.
LIMITS = {
    "aqde": {"warp instructions": 210, "global sectors": 40, "bank conflicts": 0.05, "barriers": 0.32},
    "de": {"warp instructions": 52, "global sectors": 1.2, "bank conflicts": 0, "barriers": 0.13},
}


@pytest.mark.emulated
@pytest.mark.parametrize("name", LIMITS)
def test_the_cuda_kernels_stay_within_their_counts(name):
    found = counts(name)
    assert {what: found[what] for what, limit in LIMITS[name].items() if found[what] > limit} == {}
    assert 0.9 < found["active lanes"] <= 1 and found["global sectors"] > 0
