"""The tags and ratings of imported tracks into the store, whether or not a row was usable."""

from hubbub.recordings import devices
from hubbub.recordings.staging import TrackTags
from provider.records.import_run import ImportRun
from provider.rules.map.heard import TaggedWalk
from provider.rules.readings.validation import Limits
from provider.store.readings import heard


def store_tags(run: ImportRun, tracks: list[TrackTags], limits: Limits) -> list[TaggedWalk]:
    """Returns those that were kept. Call it after each file's rows, which may have made users."""
    new = []
    for track in tracks:
        times = track.time[(track.time >= limits.earliest) & (track.time <= limits.latest)]
        if len(times):
            # A row lasts a second, but the next track may begin sooner after the last one's stamp.
            span_ms = round(times.min() * 1000), round(times.max() * 1000) + 1
            walk = TaggedWalk(heard.NOBODY, *span_ms, track.tags, track.pleasantness)
            new.append((devices.user_name(track.device), walk))
    if not (waiting := run.unowned_tags + new):
        return []
    import_id = run.listed()
    with run.write() as connection:
        run.count_in(connection, 0)
        heard.add(connection, import_id, (walk for _, walk in new))
        known = run.known(connection, {name for name, _ in waiting})
        for name, walk in waiting:
            if name in known:
                heard.hand_over(connection, import_id, known[name].id, walk)
    run.unowned_tags = [(name, walk) for name, walk in waiting if name not in known]
    return [walk for _, walk in new]
