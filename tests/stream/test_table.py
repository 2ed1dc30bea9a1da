import asyncio
from types import SimpleNamespace

import faust
import pytest

from worker.stream.app import create_app
from worker.stream.settings import Topics
from worker.stream.table import Shard, StoredCase


def test_the_cases_are_a_faust_table_that_only_transactions_change(tmp_path):
    topics = Topics("app", "events", "alerts", "rejected")
    settings = SimpleNamespace(topics=topics, data_dir=tmp_path, session_timeout=10)

    async def check():
        app, _ = create_app(
            settings, None, SimpleNamespace(), 4, "http://127.0.0.1:1", embedded=False
        )
        table = app.tables["cases"]
        assert isinstance(table, faust.Table)
        assert table.changelog_topic_name == topics.changelog
        values = {
            key: StoredCase(key == b"closed", None, 0, [1, 0], b"", b"", b"").pack()
            for key in (b"open", b"closed")
        }
        for number, (key, value) in enumerate(values.items()):
            table.shards.setdefault(number, Shard()).apply([(key, value)])
        assert dict(table) == values
        with pytest.raises(TypeError, match="transaction"):
            table[b"open"] = b""

    asyncio.run(check())
