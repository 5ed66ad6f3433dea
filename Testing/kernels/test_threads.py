"""Sharing pieces of work among threads."""

import threading
import time

import pytest

from hierseg.kernels.threads import in_pieces, meanwhile, one_by_one, thread_pool, together


def test_the_caller_and_a_helper_work_at_once():
    both = threading.Barrier(2, timeout=30)

    def meet():
        both.wait()
        return threading.get_ident()

    with thread_pool(2):
        workers = set(together(meet, meet))
    assert len(workers) == 2
    assert threading.get_ident() in workers


def test_results_keep_their_order_and_pieces_may_be_cut_again():
    def halves(piece):
        return in_pieces(lambda own: piece.start + own.start, piece.stop - piece.start, pieces=2)

    with thread_pool(3):
        assert in_pieces(halves, 40, pieces=10) == [[n, n + 2] for n in range(0, 40, 4)]


def test_a_busy_helper_is_not_waited_for():
    done = threading.Event()
    with thread_pool(2):
        waited = meanwhile(lambda: done.wait(30))
        assert in_pieces(lambda piece: piece.start, 4) == [0, 1, 2, 3]
        done.set()
        assert waited()


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_of_either_thread_is_raised(in_caller):
    both, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def work():
        both.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise IndexError("in a piece")

    with thread_pool(2), pytest.raises(IndexError, match="in a piece"):
        together(work, work)


def test_a_caller_that_waits_helps_with_the_pieces_of_its_own_job():
    started, both = threading.Event(), threading.Barrier(2, timeout=10)

    def job():
        started.set()
        return together(both.wait, both.wait)

    with thread_pool(2):
        waited = meanwhile(job)
        assert started.wait(30)
        assert sorted(waited()) == [0, 1]


def test_no_more_threads_work_than_were_asked_for():
    def inner(_):
        time.sleep(0.002)
        return threading.get_ident()

    with thread_pool(3):
        found = list(one_by_one(lambda _: in_pieces(inner, 8), 6))
    assert len({worker for workers in found for worker in workers}) <= 3


def test_no_piece_runs_on_after_the_caller_stops_asking():
    running = []

    def work(number):
        running.append(number)
        time.sleep(0.02)
        running.remove(number)

    with thread_pool(2):
        for _ in one_by_one(work, 50):
            break
        assert not running
