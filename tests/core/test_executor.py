import pytest

from fstasr.core.errors import FstasrError
from fstasr.core.executor import Threads


@pytest.mark.parametrize("jobs", [0, -1, 1.5, None])
def test_a_bad_number_of_threads_is_refused(jobs):
    with pytest.raises(FstasrError, match=f"jobs is {jobs}; give a number of threads"):
        Threads(jobs)
