"""The real `hubbub serve`, as a child of the demo."""

import asyncio
import contextlib
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

import aiohttp

from hubbub.errors import HubbubError
from provider.system.child_process import tethered
from provider.trial.folder import Trial

_START_PATIENCE_S = 90


@dataclass(frozen=True)
class Served:
    process: subprocess.Popen[bytes]
    log: Path

    def check_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            lines = self.log.read_text(errors="replace").splitlines() or [""]
            cause = lines[-1].removeprefix("hubbub: ") if status > 0 else f"signal {-status}"
            raise HubbubError(f"the provider stopped: {cause}")


@contextlib.asynccontextmanager
async def serving(trial: Trial, flags: Sequence[str] = ()) -> AsyncIterator[Served]:
    """Entering returns once the provider can take readings."""
    log = trial.folder / "serve.log"
    # -P: a folder named `provider` or `testbed` where the user stands must not be imported.
    argv = [sys.executable, "-P", "-m", "testbed", "serve", "--dir", str(trial.folder), *flags]
    with log.open("ab") as output, tethered(argv, stdout=output, stderr=output) as process:
        served = Served(process, log)
        deadline = time.monotonic() + _START_PATIENCE_S
        while not await _is_ready(trial):
            served.check_alive()
            if time.monotonic() > deadline:
                raise HubbubError(
                    f"the provider was not ready after {_START_PATIENCE_S} s; "
                    f"run again with --dir, and read {log.name} there"
                )
            await asyncio.sleep(0.05)
        yield served


async def _is_ready(trial: Trial) -> bool:
    # It asks its own child and sends nothing secret, so any certificate will do.
    connector, timeout = aiohttp.TCPConnector(ssl=False), aiohttp.ClientTimeout(total=1)
    url = f"{trial.page_url}/readyz"
    try:
        async with aiohttp.ClientSession(connector=connector, timeout=timeout) as session:
            return (await session.get(url)).status == HTTPStatus.OK
    except (OSError, aiohttp.ClientError):
        return False
