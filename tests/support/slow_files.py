"""The test files that take longest, slowest first. A run of several workers starts with them."""

SLOW_FILES = [
    "tests/test_docs.py",
    "tests/test_install.py",
    "tests/provider/web/phone/test_promises.py",
    "tests/provider/web/phone/test_phone_page.py",
    "tests/provider/web/phone/test_slips.py",
    "tests/provider/web/operator/test_troubles.py",
    "tests/provider/web/phone/test_time_tab.py",
    "tests/provider/web/phone/test_map_streets.py",
    "tests/provider/web/phone/test_two_days.py",
    "tests/soak/test_runs.py",
    "tests/released/test_ledger.py",
    "tests/provider/web/phone/test_study_page.py",
    "tests/provider/web/phone/test_walks_page.py",
    "tests/provider/web/phone/test_poster_page.py",
    "tests/provider/web/phone/test_identity.py",
    "tests/fuzz/test_thumb.py",
    "tests/testbed/test_serve.py",
    "tests/testbed/demo/test_command.py",
    "tests/testbed/test_several_providers.py",
    "tests/testbed/test_cluster.py",
    "tests/deploy/test_stack.py",
    "tests/testbed/test_sim.py",
    "tests/provider/serve/test_limits.py",
    "tests/provider/web/operator/test_page.py",
    "tests/provider/people/test_erasure.py",
    "tests/provider/doctor/test_doctor_broker.py",
    "tests/testbed/test_estimate_commands.py",
    "tests/testbed/test_user.py",
    "tests/testbed/compare/test_command.py",
    "tests/testbed/test_node.py",
    "tests/released/test_surface.py",
    "tests/testbed/test_streets.py",
]


def slowest_first(items):
    """Otherwise one worker would begin a slow file as the others finish."""
    ranks = {path: rank for rank, path in enumerate(SLOW_FILES)}
    return sorted(items, key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))
