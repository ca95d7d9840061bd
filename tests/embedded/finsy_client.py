"""Loads, writes and reads a switch with finsy. Arguments: its address, a P4Info and a JSON file."""

import asyncio
import sys
from pathlib import Path

import finsy as fy


def route(name, port):
    return fy.P4TableEntry(
        "forward",
        match=fy.P4TableMatch(route=name),
        action=fy.P4TableAction("pass_on", port=port, route=0),
    )


async def main(address, p4info, program):
    options = fy.SwitchOptions(p4info=Path(p4info), p4blob=Path(program), device_id=7)
    async with fy.Switch("s1", address, options) as switch:
        assert switch.is_primary
        await switch.insert([route(name, 1) for name in range(1, 301)])
        await switch.modify([route(2, 9)])
        await switch.delete([route(1, 1)])
        found = {
            entry.match["route"]: entry.action.args["port"]
            async for entry in switch.read(fy.P4TableEntry("forward"))
        }
        assert found == {2: 9} | {name: 1 for name in range(3, 301)}, found

        try:
            await switch.insert([route(500, 1), route(2, 1)])
        except fy.P4ClientError as error:
            codes = {index: detail.canonical_code for index, detail in error.details.items()}
            assert codes == {1: fy.GRPCStatusCode.ALREADY_EXISTS}, codes
        else:
            raise AssertionError("a duplicate was accepted")

        cells = [cell async for cell in switch.read(fy.P4CounterEntry("drops"))]
        assert cells and all(cell.packet_count == 0 for cell in cells)
        await switch.delete_all()
        assert [entry async for entry in switch.read(fy.P4TableEntry())] == []


asyncio.run(asyncio.wait_for(main(*sys.argv[1:]), 60))
