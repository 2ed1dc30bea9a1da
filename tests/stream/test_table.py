import asyncio

import faust
import pytest

from worker.stream.app import create_app
from worker.stream.settings import Connection, Topics, WorkerSettings
from worker.stream.table import Shard, StoredCase
from worker.web.metrics import Metrics


def test_the_cases_are_a_faust_table_that_only_transactions_change(tmp_path):
    topics = Topics("app", "events", "alerts", "rejected")
    settings = WorkerSettings(
        Connection("127.0.0.1:1"), topics, "", 0, tmp_path, "all", 1, 10, 10, None
    )

    async def check():
        app, _ = create_app(settings, None, Metrics(), 4, embedded=False)
        table = app.tables["cases"]
        assert isinstance(table, faust.Table)
        assert table.changelog_topic_name == topics.changelog
        values = {
            key: StoredCase(key == b"closed", 0, [1, 0], b"", b"").pack()
            for key in (b"open", b"closed")
        }
        for number, (key, value) in enumerate(values.items()):
            table.shards.setdefault(number, Shard()).apply(key, value)
        assert dict(table) == values
        with pytest.raises(TypeError, match="transaction"):
            table[b"open"] = b""

    asyncio.run(check())
