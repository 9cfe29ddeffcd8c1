// Writing to the page. Everything goes in as text, never as HTML.

export const byId = (id) => document.getElementById(id);

/** An unchanged text is left alone, or a screen reader would say it again. */
export function write(id, text) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
}

/** Shows one section and hides the rest. With no name, it hides them all. */
export function showSection(name) {
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== name;
  const current = byId(name)?.dataset.tab ?? name;
  for (const tab of document.querySelectorAll("nav button")) {
    if (tab.dataset.view === current) tab.setAttribute("aria-current", "page");
    else tab.removeAttribute("aria-current");
  }
  byId(name)?.querySelector("h2").focus({ preventScroll: true });
  document.querySelector("main").scrollTop = 0;
}

/** Puts a file in the person's downloads. */
export function saveAs(name, blob) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
