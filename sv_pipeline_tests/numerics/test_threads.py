import threading

import numba
import pytest

from sv_pipeline.numerics.threads import in_parts


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("rows", [0, 1, 15, 96, 97, 1489])
def test_parts_cover_every_row_once_in_order_and_none_is_too_large(monkeypatch, threads, rows):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
    parts = in_parts(lambda part: range(rows)[part], rows, least=8, most=96)
    assert [row for part in parts for row in part] == list(range(rows))
    assert all(min(rows, 8) <= len(part) <= 96 for part in parts)


def test_work_that_is_not_threaded_stays_on_the_callers_thread(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    assert in_parts(lambda _: threading.get_ident(), 200, most=96, threaded=False) == [threading.get_ident()] * 3
