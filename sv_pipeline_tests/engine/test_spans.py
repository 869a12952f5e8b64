from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from sv_pipeline.engine import spans
from sv_pipeline.engine.spans import Span

one_span = st.lists(st.integers(0, 40), min_size=2, max_size=2).map(lambda ends: Span(*sorted(ends)))


def days(parts):
    return {day for first, last in parts for day in range(first, last + 1)}


@given(one_span, st.lists(one_span, max_size=5), st.integers(0, 40))
def test_spans_behave_as_sets_of_days(span, others, day):
    done = spans.joined(others)
    assert days(done) == days(others)
    assert all(earlier.last + 1 < later.first for earlier, later in pairwise(done))
    assert days(spans.without(span, done)) == days([span]) - days(done)
    assert days(spans.before(done, day)) == {found for found in days(done) if found < day}
    assert spans.from_text(spans.to_text(done)) == done
