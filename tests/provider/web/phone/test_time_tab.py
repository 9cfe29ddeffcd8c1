"""The Time tab against a real provider: what a glance costs, and whose demand it shows."""

from playwright.sync_api import expect

from provider.store.ledger import stored_leases
from provider.store.people import users
from tests.support.browsers.browser import chromium
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial


def open_details(person):
    person.press("Time")
    person.page.locator("#time").get_by_text("Details", exact=True).click()
    return person.page.locator("#demand")


def test_a_glance_costs_the_least_and_a_second_phone_keeps_the_demand(tmp_path):
    # On so slow a clock, a glance is short however busy the machine is.
    clock = {"start": 1_797_829_200, "speed": 0.01}
    folder = create_trial(tmp_path, clock=clock, http={"tiles_url": ""}, quota={"welcome_s": 55})
    with Served(folder) as served, chromium() as browser, volunteer_at(browser, ()) as first:

        def demand_s():
            with served.trial.database.read() as connection:
                return users.named(connection, ["ada"])["ada"].demand_s

        def leases():
            with served.trial.database.read() as connection:
                found = stored_leases.leases_in(connection, clock["start"])
            return [(lease.seconds, lease.refunded_s) for lease in found]

        link = served.enrol("ada").join_url
        first.join(link)
        first.press("Map")
        first.until(lambda: leases() == [(55, 0)])
        slider = open_details(first)
        first.until(lambda: leases() == [(10, 45)])
        expect(first.page.locator("#usable")).to_have_text("45 sec")

        slider.fill("1800")
        first.until(lambda: demand_s() == 1800)
        with volunteer_at(browser, ()) as second:
            second.join(link)
            expect(its_slider := open_details(second)).to_have_value("1800")
            assert demand_s() == 1800
            its_slider.fill("1200")
            second.until(lambda: demand_s() == 1200)
        first.page.reload()
        expect(open_details(first)).to_have_value("1200")
        assert demand_s() == 1200
