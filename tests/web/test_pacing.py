"""Requests that come all at once leave other work its turns."""

import asyncio
from itertools import groupby

import pytest

from worker.web import pacing


@pytest.mark.parametrize(("share", "most"), [(-1, 1), (3_600, 20)])
def test_no_more_are_answered_in_one_round_than_fit_its_share(monkeypatch, share, most):
    monkeypatch.setattr(pacing, "SHARE_SECONDS", share)
    gate, order = pacing.Pacing(), []

    async def request(number):
        await gate.wait()
        order.append(number)

    async def events():
        for _ in range(30):
            order.append(None)
            await asyncio.sleep(0)

    async def together():
        await asyncio.gather(events(), *map(request, range(20)))

    asyncio.run(together())
    runs = [list(run) for is_events, run in groupby(order, lambda e: e is None) if not is_events]
    assert max(map(len, runs)) == most
    assert [each for each in order if each is not None] == list(range(20))
