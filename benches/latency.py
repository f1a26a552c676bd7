"""Each mixing with 20 ms on every link, through a delaying proxy in front of each agent."""

import asyncio
import contextlib
import json
from asyncio.subprocess import DEVNULL, PIPE, Process
from pathlib import Path

from harness import BINARY, SHARED, Result, dnewton, heading, row, sets

DELAY = 0.020
NODES = 30


async def delay(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    def deliver(chunk: bytes) -> None:
        if not sink.is_closing():
            sink.write(chunk)

    with contextlib.suppress(ConnectionError):
        while chunk := await source.read(1 << 16):
            asyncio.get_running_loop().call_later(DELAY, deliver, chunk)
    await asyncio.sleep(2 * DELAY)
    sink.close()


async def launch(*arguments: str) -> tuple[Process, str]:
    """Starts a coordinator or an agent, and returns it with the address that it listens on."""
    process = await asyncio.create_subprocess_exec(
        BINARY, *arguments, stdin=DEVNULL, stdout=PIPE, stderr=PIPE
    )
    assert process.stderr is not None
    return process, json.loads(await process.stderr.readline())["message"]


async def delayed_agent(*arguments: str) -> None:
    port: asyncio.Future[int] = asyncio.Future()

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(ConnectionError, asyncio.CancelledError):
            back, forth = await asyncio.open_connection("127.0.0.1", await port)
            await asyncio.gather(delay(reader, forth), delay(back, writer))

    proxy = await asyncio.start_server(relay, "127.0.0.1", 0)
    front = f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
    agent, address = await launch("agent", "--advertise", front, *arguments)
    port.set_result(int(address.rsplit(":", 1)[1]))
    await agent.communicate()
    proxy.close()


async def delayed_run(changes: list[str], data: list[str]) -> Result:
    coordinator, address = await launch("coordinator", "--json", "--listen", "127.0.0.1:0", *changes)
    agents = [delayed_agent("--coordinator", address, "--node", str(node), *data) for node in range(NODES)]
    (output, _), _ = await asyncio.gather(coordinator.communicate(), asyncio.gather(*agents))
    result: Result = json.loads(output)
    return result


def latency(work: Path) -> None:
    lines = (SHARED / "data/regression/wdbc.data").read_text().splitlines()
    dealt = [f"{place * NODES // len(lines)},{line.split(',', 1)[1]}" for place, line in enumerate(lines)]
    (work / "wdbc.csv").write_text("\n".join(dealt))
    wdbc = sets("problem.kind=logistic", "problem.node_column=c1", "problem.response=c2", "problem.l2=1")
    table = str(work / "wdbc.csv")
    heading("Mixings on a ring of 30", "problem", "mixing", "rounds", "MB sent", "loopback (s)", "20 ms (s)")
    for name, problem, data in [("case study", [], []), ("wdbc", wdbc, ["--data", table])]:
        for mixing in ("momentum", "neighbors", "chebyshev", "exact"):
            changes = problem + sets("network.topology=ring", f"network.nodes={NODES}", "method.beta=")
            changes += sets(f"method.mixing={mixing}")
            near, _ = dnewton("run", *changes, *(sets(f"problem.data={table}") if data else []))
            far = asyncio.run(delayed_run(changes, data))
            if far["x"] != near["x"]:
                raise SystemExit(f"the delay changed the result: {far['message']}")
            times = [f"{result['seconds']['rounds']:.2f}" for result in (near, far)]
            row(name, mixing, near["rounds"], f"{near['bytes_sent'] / 1e6:.3g}", *times)
