import asyncio
import gzip
import json
import threading

from provider.noisemap.operator_map import all_cells
from provider.web.operator import whole_map
from provider.web.operator.whole_map import Period, WholeMap
from tests.support.in_memory import reading


async def test_callers_share_one_survey_off_the_loop_until_it_is_stale(in_memory, monkeypatch):
    threads, now = [], 0.0

    def noted(*arguments, **options):
        threads.append(threading.current_thread())
        return all_cells(*arguments, **options)

    async def cells():
        return len(json.loads(gzip.decompress(await cached.gzipped_json(Period())))["cells"])

    monkeypatch.setattr(whole_map, "all_cells", noted)
    cached = WholeMap(in_memory.trial, lambda: now)
    assert await asyncio.gather(cells(), cells(), cells()) == [0, 0, 0]
    in_memory.upload("ada", [reading(in_memory.now - 5)])
    assert await cells() == 0
    now += 3
    assert await cells() == 1
    assert len(threads) == 2
    assert threading.current_thread() not in threads
