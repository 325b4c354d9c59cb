// A job's numbers are rounded for reading. One switch shows every digit of them all.

import { button, fill, html } from "../dom.js";
import { exact, number } from "../format.js";

let showsAll = false;

/** `format` gives the rounded text. */
export function figure(value, format = number) {
  const rounded = format(value);
  if (value === null || value === undefined) return rounded;
  const title = exact(value);
  return html("span", { title, "data-rounded": rounded }, showsAll ? title : rounded);
}

export function digitsSwitch() {
  function toggle({ target }) {
    showsAll = !showsAll;
    target.setAttribute("aria-pressed", showsAll);
    for (const each of document.querySelectorAll("[data-rounded]")) {
      fill(each, showsAll ? each.title : each.dataset.rounded);
    }
  }
  return button("All digits", toggle, { id: "all-digits", "aria-pressed": showsAll });
}
