"""Waiting for another process, without a guess at how long it takes."""

import time

_HUNG_SECONDS = 300  # it only ends a test that would otherwise hang


def until(condition):
    deadline = time.monotonic() + _HUNG_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
