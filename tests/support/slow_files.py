"""The test files that take longest, slowest first. A run of several workers starts with them."""

# By CPU time, children included. test_troubles and test_cluster stand higher, as they mostly wait.
SLOW_FILES = [
    "tests/provider/web/phone/test_phone_page.py",
    "tests/testbed/demo/test_command.py",
    "tests/soak/test_runs.py",
    "tests/fuzz/test_thumb.py",
    "tests/provider/web/operator/test_troubles.py",
    "tests/test_docs.py",
    "tests/provider/web/phone/test_promises.py",
    "tests/deploy/test_stack.py",
    "tests/provider/web/phone/test_map_streets.py",
    "tests/provider/records/test_clock_repair.py",
    "tests/provider/web/phone/test_two_days.py",
    "tests/test_install.py",
    "tests/provider/web/phone/test_identity.py",
    "tests/provider/web/phone/test_walks_page.py",
    "tests/provider/store/test_stored_trials.py",
    "tests/released/test_ledger.py",
    "tests/testbed/test_serve.py",
    "tests/provider/records/streets/test_reading.py",
    "tests/provider/web/phone/test_poster_page.py",
    "tests/provider/web/operator/test_page.py",
    "tests/provider/people/test_erasure.py",
    "tests/provider/serve/test_limits.py",
    "tests/testbed/compare/test_command.py",
    "tests/testbed/test_cluster.py",
    "tests/testbed/test_streets.py",
    "tests/testbed/test_several_providers.py",
    "tests/provider/noisemap/test_estimate.py",
    "tests/provider/web/phone/test_phone_modules.py",
    "tests/provider/web/phone/test_slips.py",
    "tests/released/test_surface.py",
    "tests/provider/web/phone/test_heard.py",
    "tests/provider/web/phone/test_study_page.py",
    "tests/testbed/test_import_export.py",
    "tests/provider/web/phone/test_offers_page.py",
    "tests/provider/store/readings/test_excluded_visits.py",
    "tests/testbed/test_sim.py",
    "tests/testbed/simulation/test_simulate.py",
    "tests/provider/records/test_backup.py",
    "tests/provider/serve/test_two_providers.py",
    "tests/testbed/test_estimate_commands.py",
    "tests/testbed/test_publish.py",
]


def slowest_first(items):
    """Otherwise one worker would begin a slow file as the others finish."""
    ranks = {path: rank for rank, path in enumerate(SLOW_FILES)}
    return sorted(items, key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))
