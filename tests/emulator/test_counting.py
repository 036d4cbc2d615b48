import pytest

from emulator.counting import counts

# For each evaluation. docs/performance.md has the counts themselves.
LIMITS = {
    "aqde": {"warp instructions": 210, "global sectors": 4, "bank conflicts": 0.7, "barriers": 0.45},
    "de": {"warp instructions": 52, "global sectors": 1.2, "bank conflicts": 0, "barriers": 0.13},
}


@pytest.mark.emulated
@pytest.mark.parametrize("name", LIMITS)
def test_the_cuda_kernels_stay_within_their_counts(name):
    found = counts(name)
    assert {what: found[what] for what, limit in LIMITS[name].items() if found[what] > limit} == {}
    least_active = 0.88 if name == "aqde" else 0.9  # its short steps leave lanes idle
    assert least_active < found["active lanes"] <= 1 and found["global sectors"] > 0
