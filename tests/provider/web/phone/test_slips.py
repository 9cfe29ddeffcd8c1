"""Slips of the thumb in Chromium, beside those that tests/fuzz/test_thumb.py makes in any order."""

from playwright.sync_api import expect

from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.volunteer import Volunteer, volunteer_at
from tests.support.servers.served import Served, create_trial

# The browser's question about the microphone stays up until `allow()`.
ASKS_FIRST = """() => {
  const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
  navigator.mediaDevices.getUserMedia = async (wish) => {
    navigator.mediaDevices.getUserMedia = ask;
    await new Promise((resolve) => (window.allow = resolve));
    return (window.stream = await ask(wish));
  };
}"""
DROPPED = "JSON.parse(localStorage['hubbub/ada/walk']).dropped_s"


def press_twice(person, name):
    person.page.get_by_role("button", name=name, exact=True).dblclick()


def calibrate_in_haste(ada):
    ada.press("Calibration")
    ada.page.evaluate(ASKS_FIRST)
    press_twice(ada, "Calibrate")
    ada.press("Finish now")
    ada.page.evaluate("allow()")
    ada.until(lambda: ada.page.evaluate("window.stream?.active === false"))
    ada.sees("That was too short")
    ada.page.go_back()
    ada.sees("Not measuring")


def walk_in_the_quiet_zone(ada):
    ada.press("Privacy")
    ada.page.locator("#withdraw").dblclick()
    expect(ada.page.get_by_role("dialog")).to_be_visible()
    ada.page.go_back()
    expect(ada.page.get_by_role("dialog")).to_be_hidden()
    ada.page.locator("#zone-set").dblclick()
    expect(ada.page.locator("#zone-clear")).to_be_visible()
    ada.press("Measure")
    press_twice(ada, "Start measuring")
    ada.sees("You are in your quiet zone")
    ada.until(lambda: ada.page.evaluate(DROPPED).get("quiet"))
    press_twice(ada, "Stop")
    ada.sees("Nothing was kept from this walk.")
    expect(ada.page.locator("#last-walk-note")).to_contain_text("you were in your quiet zone")
    ada.move(2000)


def test_no_slip_ends_a_walk_unasked_or_shows_a_secret(tmp_path):
    folder = create_trial(tmp_path, http={"tiles_url": ""})
    with Served(folder) as served, chromium(hiss(tmp_path)) as browser:
        login, other = served.enrol("ada"), served.enrol("bob")
        with volunteer_at(browser) as ada:
            page = ada.page
            page.goto(login.join_url)
            press_twice(ada, "I agree to take part")
            ada.sees("Connected")
            calibrate_in_haste(ada)
            walk_in_the_quiet_zone(ada)

            ada.press("Start measuring")
            ada.walk_until(lambda: ada.figure("waiting") + ada.figure("delivered"))
            page.once("dialog", lambda question: question.dismiss())
            with page.expect_event("dialog"):
                page.evaluate("setTimeout(() => location.reload())")
            page.goto(other.join_url)
            ada.sees("You are still measuring")
            assert not serious_faults(page)
            ada.press("Keep measuring")
            expect(page.locator("#toggle")).to_have_text("Stop")

            second_tab = Volunteer(page.context.new_page())
            second_tab.page.goto(served.url)
            second_tab.sees("Connected")
            expect(second_tab.page.locator("#last-walk-note")).to_be_empty()

            page.goto(other.join_url)
            ada.press("Stop and leave")
            ada.sees("No audio leaves your phone")
            assert ada.name == "bob"
            second_tab.sees("This walk was interrupted")
            second_tab.sees("You measured for")
            history = page.context.new_cdp_session(page).send("Page.getNavigationHistory")
            assert {entry["url"] for entry in history["entries"]} == {
                "about:blank",
                f"{served.url}/",
            }
