"""axe-core, from `lint/node_modules`, on whatever a page now shows."""

from pathlib import Path

_AXE = Path(__file__).parents[3] / "lint/node_modules/axe-core/axe.min.js"
_FAULTS = """async (options) => (await axe.run({ ...options, resultTypes: ["violations"] }))
  .violations.filter(({ impact }) => ["serious", "critical"].includes(impact))
  .flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`))"""
# A pop-up that is still fading in has too little contrast.
_SETTLED = "() => Promise.allSettled(document.getAnimations().map((each) => each.finished))"


def serious_faults(page):
    """Every default rule in the light scheme, then contrast again in the dark one."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(_AXE.read_text())
    page.evaluate(_SETTLED)
    faults = page.evaluate(_FAULTS, {})
    page.emulate_media(color_scheme="dark")
    faults += page.evaluate(_FAULTS, {"runOnly": ["color-contrast"]})
    page.emulate_media(color_scheme="light")
    return faults
