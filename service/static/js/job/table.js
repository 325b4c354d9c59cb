// A table that holds one page of its rows, however many there are.

import { button, fill, hint, html, isAvailable, setAvailable } from "../dom.js";
import { count } from "../format.js";
import { figure } from "./digits.js";

const PAGE_ROWS = 20;

export const nameColumn = (heading) => ({
  heading,
  kind: "name",
  cell: (row) => html("bdi", {}, row.name),
});

export const textColumn = (heading, cell) => ({ heading, kind: "text", cell });

export const numberColumn = (heading, field, format) => ({
  heading,
  kind: "number",
  cell: (row) => figure(row[field], format),
});

/** `pages({filter, offset, limit})` gives `{total, rows}`, now or as a promise. */
export function pagedTable({ label, columns, pages, searchable }) {
  const wanted = { filter: "", offset: 0, limit: PAGE_ROWS };
  const [body, place] = [html("tbody"), hint()];
  let total = 0;
  let loading = false;

  const turner = (text, offset) =>
    button(text, ({ target }) => isAvailable(target) && refresh({ offset: offset() }));
  const turners = [
    turner("First", () => 0),
    turner("Previous", () => Math.max(0, wanted.offset - PAGE_ROWS)),
    turner("Next", () => wanted.offset + PAGE_ROWS),
    turner("Last", () => PAGE_ROWS * Math.floor((total - 1) / PAGE_ROWS)),
  ];
  const search = html("input", {
    type: "search",
    placeholder: "Find a name",
    "aria-label": `Find a name in ${label}`,
    oninput: () => refresh({ filter: search.value.trim(), offset: 0 }),
  });
  const footer = html("div", { class: "pager", hidden: "" }, place, turners);

  /** One request at a time, so that fast typing does not queue a search for each letter. */
  async function refresh(changes) {
    Object.assign(wanted, changes);
    if (loading) return;
    loading = true;
    const asked = { ...wanted };
    const page = await pages(asked);
    loading = false;
    if (asked.filter !== wanted.filter || asked.offset !== wanted.offset) return refresh();
    draw(page);
  }

  function draw(page) {
    ({ total } = page);
    const end = wanted.offset + page.rows.length;
    const cells = (row) => columns.map(({ kind, cell }) => html("td", { class: kind }, cell(row)));
    fill(
      body,
      page.rows.map((row) => html("tr", {}, cells(row))),
    );
    fill(
      place,
      total ? `${count(wanted.offset + 1)}–${count(end)} of ${count(total)}` : "None found",
    );
    turners.forEach((each, at) => setAvailable(each, at < 2 ? wanted.offset > 0 : end < total));
    footer.hidden = total <= PAGE_ROWS && !wanted.filter;
    search.hidden = footer.hidden || !searchable;
  }

  search.hidden = true;
  const headings = columns.map(({ kind, heading }) =>
    html("th", { class: kind, scope: "col" }, heading),
  );
  const table = html(
    "table",
    { "aria-label": label },
    html("thead", {}, html("tr", {}, headings)),
    body,
  );
  const element = html(
    "div",
    { class: "table" },
    html("div", { class: "scroller" }, table),
    footer,
  );
  refresh();
  return { element, search, refresh };
}
