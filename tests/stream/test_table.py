import asyncio
from collections import Counter
from datetime import UTC
from types import SimpleNamespace

import faust
import pytest
from hypothesis import given
from hypothesis import strategies as st

from worker.stream.cases.layout import Layout
from worker.stream.cases.table import Shard, StoredCase
from worker.stream.faust_app.app import create_app
from worker.stream.settings import Topics


def test_the_cases_are_a_faust_table_that_only_transactions_change(tmp_path):
    topics = Topics("app", "events", "alerts", "rejected")
    settings = SimpleNamespace(topics=topics, data_dir=tmp_path, session_timeout=10)

    async def check():
        versions = SimpleNamespace(current=SimpleNamespace(timezone=UTC))
        app = create_app(settings, versions, None, Layout(4, b"", {}), None, "http://127.0.0.1:1")
        table = app.tables["cases"]
        assert isinstance(table, faust.Table)
        assert table.changelog_topic_name == topics.changelog
        values = {
            key: StoredCase(key == b"closed", None, 0, {0: 1}, b"", b"", False, None, b"").pack()
            for key in (b"open", b"closed")
        }
        for number, (key, value) in enumerate(values.items()):
            table.shards.setdefault(number, Shard()).apply([(key, value)])
        assert dict(table) == values
        with pytest.raises(TypeError, match="transaction"):
            table[b"open"] = b""

    asyncio.run(check())


LATER_FORMAT = b"\x92\x63\xc2"
CASES = st.builds(
    lambda closed, timer, rank: StoredCase(
        closed,
        None if closed else timer,
        0,
        {0: 1},
        b"",
        b"",
        False,
        None,
        bytes(11) + bytes([rank]),
    ).pack(),
    st.booleans(),
    st.none() | st.sampled_from([-1, 0, 2**60]),
    st.integers(0, 2),
)
RECORDS = st.tuples(
    st.sampled_from([b"a", b"b", b"c"]), CASES | st.sampled_from([None, LATER_FORMAT])
)


@given(st.lists(st.lists(RECORDS)))
def test_standings_and_timers_are_those_of_the_open_cases_after_any_records(batches):
    shard, latest = Shard(), {}
    for records in batches:
        shard.apply(records)
        latest.update(records)
    cases = {k: StoredCase.unpack(v) for k, v in latest.items() if v not in (None, LATER_FORMAT)}
    still_open = {key: case for key, case in cases.items() if not case.closed}
    assert {key: shard.get(key) for key in latest} == latest
    assert shard.closed.keys() == cases.keys() - still_open.keys()
    assert dict(shard.ranks) == dict(Counter(case.rank for case in still_open.values()))
    timers = [(case.timer, key) for key, case in still_open.items() if case.timer is not None]
    assert list(shard.timers) == sorted(timers)
