"""Quix Streams doing the job of `plain_faust.py`. Takes BROKER, APP and a folder."""

import sys

from quixstreams import Application

broker, name, folder = sys.argv[1:]


def count(event, state):
    state.set("seq", seq := state.get("seq", 0) + 1)
    return {"case_id": event["case_id"], "seq": seq, "activity": event["activity"]}


app = Application(broker, consumer_group=name, auto_offset_reset="earliest", state_dir=folder)
events = app.dataframe(app.topic(f"{name}.events"))
events.apply(count, stateful=True).to_topic(app.topic(f"{name}.alerts"))
app.run()
