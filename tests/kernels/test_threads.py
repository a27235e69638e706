import threading

import numpy as np
import pytest

from fastsens_kernels.threads import Schedule, run_chunks

COSTLY = 10**7


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("total", [1, 16, 17, 1000])
def test_each_item_is_done_once_and_only_the_caller_reports(threads, total):
    visits, reports = np.zeros(total), []

    def work(state, first, stop):
        visits[first:stop] += 1

    def progress(done, of):
        reports.append((done, of, threading.current_thread()))

    run_chunks(total, COSTLY, list, work, Schedule(threads, progress))
    assert (visits == 1).all()
    assert reports[-1][:2] == (total, total)
    assert {report[2] for report in reports} == {threading.current_thread()}


def test_an_interrupt_stops_the_other_threads():
    interrupted, chunks = threading.Event(), []

    def work(state, first, stop):
        if threading.current_thread() is threading.main_thread():
            interrupted.set()
            raise KeyboardInterrupt
        interrupted.wait()
        chunks.append(np.sort(np.arange(10**5)[::-1]).size)

    with pytest.raises(KeyboardInterrupt):
        run_chunks(16 * 10_000, COSTLY, list, work, Schedule(3))
    assert len(chunks) < 1000
