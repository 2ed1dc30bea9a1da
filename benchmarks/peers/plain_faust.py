"""Stock Faust: one table write and one send an event. Takes BROKER, APP, a folder, `worker`."""

import sys

import faust

broker, name, folder = sys.argv[1:4]
del sys.argv[1:4]

app = faust.App(
    name,
    broker=f"kafka://{broker}",
    datadir=folder,
    topic_partitions=4,
    web_enabled=False,
    broker_session_timeout=4,
    broker_heartbeat_interval=1,
    broker_commit_interval=1,
)
events = app.topic(f"{name}.events", key_type=str)
alerts = app.topic(f"{name}.alerts", key_type=str)
counts = app.Table("counts", default=int)


@app.agent(events)
async def count(stream):
    async for event in stream:
        case_id, activity = event["case_id"], event["activity"]
        counts[case_id] = seq = counts[case_id] + 1
        await alerts.send(key=case_id, value={"case_id": case_id, "seq": seq, "activity": activity})


app.main()
