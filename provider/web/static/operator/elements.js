// Building the page. Strings only ever become text nodes.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

/** Replaces children only if they differ, and keeps the keyboard on the button of the same name. */
export function fill(parent, children) {
  const old = parent.children;
  if (old.length === children.length && children.every((child, i) => child.isEqualNode(old[i]))) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.name;
  parent.replaceChildren(...children);
  if (focused) {
    [...parent.querySelectorAll("button")].find(({ name }) => name === focused)?.focus({ preventScroll: true });
  }
}

/** The provider's sentences put commands and settings between backticks. */
export const withCode = (words) => words.split("`").map((text, place) => (place % 2 ? make("code", {}, text) : text));

export function fact(term, value, note) {
  const aside = note && make("dd", { className: "faint" }, note);
  return make("div", {}, make("dt", {}, term), make("dd", {}, value), aside);
}

/** Offers "any", each arm and those in none. A trial without arms has no such choice. */
export function offerArms(select, arms, any) {
  select.hidden = !arms.length;
  const choices = [["*", any], ...arms.map(({ arm }) => [arm, arm]), ["", "In no arm"]];
  fill(select, choices.map(([value, label]) => make("option", { value }, label)));
}

export const chosenArm = ({ value, hidden }) => (hidden || value === "*" ? {} : { arm: value });

export const cell = (...children) => make("td", {}, ...children);
export const wideCell = (...children) => make("td", { className: "wide" }, ...children);

export function showPages(nav, { page, pages }, turnTo) {
  const button = (name, sign, to) => {
    const disabled = to < 1 || to > pages;
    return make("button", { name, ariaLabel: name, value: to, disabled, onclick: () => turnTo(to) }, sign);
  };
  const place = make("span", { className: "faint" }, `Page ${page} of ${pages}`);
  nav.hidden = pages === 1;
  fill(nav, [button("Previous page", "←", page - 1), place, button("Next page", "→", page + 1)]);
}

/** As an image, a drawing can run nothing. */
export function svgAddress(svg) {
  const named = svg.includes("xmlns=") ? svg : svg.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"');
  return `data:image/svg+xml,${encodeURIComponent(named)}`;
}

/** Runs a change with the buttons of `box` held, and shows a refusal there. */
export async function attempt(box, change) {
  const [error, buttons] = [box.querySelector(".error"), box.querySelectorAll("button:not([data-closes])")];
  const hold = (held) => buttons.forEach((button) => (button.disabled = held));
  const focused = document.activeElement;
  error.textContent = "";
  hold(true);
  try {
    await change();
  } catch (refusal) {
    error.textContent = refusal.message;
  }
  hold(false);
  if (document.activeElement === document.body) focused.focus();
}
