"""Loads one `SWITCH-runtime.json` with finsy, and prints how many seconds the inserts took.

Usage: finsy_load.py ADDRESS DEVICE_ID FILE
"""

import asyncio
import json
import sys
import time
from pathlib import Path

import finsy

BATCH = 1000


def entry(written):
    match = {
        name: tuple(value) if isinstance(value, list) else value for name, value in written["match"].items()
    }
    return finsy.P4TableEntry(
        written["table"],
        match=finsy.P4TableMatch(match),
        action=finsy.P4TableAction(written["action_name"], **written["action_params"]),
        priority=written.get("priority", 0),
    )


async def load(address, device_id, file):
    runtime = json.loads(file.read_text())
    options = finsy.SwitchOptions(
        p4info=file.parent / runtime["p4info"],
        p4blob=file.parent / runtime["bmv2_json"],
        p4force=True,
        device_id=device_id,
    )
    entries = [entry(written) for written in runtime["table_entries"]]
    async with finsy.Switch("switch", address, options) as switch:
        start = time.perf_counter()
        for first in range(0, len(entries), BATCH):
            await switch.insert(entries[first : first + BATCH])
        print(time.perf_counter() - start)


asyncio.run(load(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3])))
