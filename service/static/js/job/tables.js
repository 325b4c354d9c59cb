// The tables that explain a result, and the one of the log.

import { hint, html } from "../dom.js";
import { count, duration, magnitude, percent, rounded, wasSearched, words } from "../format.js";
import { isSearch, relativeGap } from "../plots/search.js";
import { figure } from "./digits.js";
import { listOf, pageOf } from "./paging.js";
import { nameColumn, numberColumn, pagedTable, textColumn } from "./table.js";

const SIGNS = { lower: "≥", upper: "≤", equal: "=" };
const CONSTRAINT = [
  nameColumn("Constraint"),
  { heading: "Kind", kind: "aside", cell: (row) => row.kind },
  textColumn("Bound", (row) =>
    // A cone in a conflict has no one side. With a price, the price is that of its bound.
    row.kind === "cone" && !("shadow_price" in row)
      ? ""
      : [`${SIGNS[row.side]} `, figure(row.bound)],
  ),
];
const ENTRY = [nameColumn("Variable"), numberColumn("Value", "value")];

const card = (title, beside, ...children) =>
  html(
    "section",
    { class: "card" },
    html("div", { class: "heading" }, html("h3", {}, title), beside),
    children,
  );

function tableCard(label, columns, pages, explanation) {
  const { element, search } = pagedTable({ label, columns, pages, searchable: true });
  return card(label, search, explanation && hint(explanation), element);
}

function conflictText({ irreducible }) {
  return irreducible
    ? "These cannot all hold. Without any one of them the others can, so at least one must give."
    : "These cannot all hold. The list may not be minimal: some may play no part.";
}

function pointTable(result) {
  const { status } = result;
  if (status === "optimal") return ["Solution"];
  if (status === "unbounded") return ["A feasible point"];
  if (status === "locally_optimal") {
    return ["Local optimum", "No point nearby is better, but one elsewhere may be."];
  }
  if (wasSearched(result) && status.endsWith("_limit")) {
    return ["Best point found", "This point is feasible, but the search did not prove it optimal."];
  }
  return ["Best point found", "This point is not verified as optimal, and may not be feasible."];
}

export function incumbentTable({ objective, bound }, pages) {
  const limit = bound === null ? [] : [", and no point is better than ", figure(bound)];
  const text = ["This point is feasible. Its objective is ", figure(objective), ...limit, "."];
  return tableCard("Best point so far", ENTRY, pages, html("span", {}, text));
}

export function resultTables({ result, sizes }, pagesOf) {
  const [pointLabel, pointText] = pointTable(result);
  const runaway = [
    nameColumn("Variable"),
    textColumn("Goes to", (row) => (row.rate > 0 ? "+∞" : "−∞")),
    numberColumn("Rate", "rate"),
  ];
  const tables = [
    ["conflict", "Conflict", CONSTRAINT, sizes.conflict && conflictText(result.conflict)],
    [
      "runaway",
      "Runaway variables",
      runaway,
      "Moving these together improves the objective for ever. A bound or a constraint is probably missing.",
    ],
    [
      "curvature",
      "Direction of wrong curvature",
      ENTRY,
      "Along this direction the problem is not convex.",
    ],
    ["variables", pointLabel, ENTRY, pointText],
  ];
  return tables
    .filter(([list]) => sizes[list])
    .map(([list, label, columns, text]) => tableCard(label, columns, pagesOf(list), text));
}

const PRICED = {
  columns: [...CONSTRAINT, numberColumn("Shadow price", "shadow_price")],
  meaning: "A shadow price is the change in the objective for each unit that the bound rises.",
  none: "None: no constraint holds the optimum back.",
};
// With integers the route's prices hold only while those stay fixed, so they would mislead.
const UNPRICED = {
  columns: CONSTRAINT,
  meaning:
    "With integers there are no shadow prices, and a constraint with room left may also hold the " +
    "optimum back. To see what a bound is worth, change it and solve again.",
  none:
    "None is met exactly, apart from the bounds of any binaries. With integers, a constraint with " +
    "room left may still hold the optimum back.",
};

export function bindingTable({ constraints, total }, result) {
  const label = "Binding constraints";
  const { columns, meaning, none } = wasSearched(result) ? UNPRICED : PRICED;
  if (!total) return card(label, null, hint(none));
  const cut = constraints.length < total;
  const extent = cut ? ` These are the first ${count(constraints.length)} of ${count(total)}.` : "";
  return tableCard(
    label,
    columns,
    (wanted) => pageOf(listOf(constraints), wanted),
    meaning + extent,
  );
}

const ITERATION = [
  textColumn("Iteration", (row) => count(row.iteration)),
  textColumn("Phase", (row) => words(row.phase)),
  numberColumn("Objective", "objective"),
  numberColumn("Primal residual", "primal_residual", magnitude),
  numberColumn("Dual residual", "dual_residual", magnitude),
  numberColumn("Gap", "gap", magnitude),
  numberColumn("μ", "mu", magnitude),
  numberColumn("Step", "step_primal", (step) => rounded(step, 3)),
  numberColumn("Time", "seconds", duration),
];
const SEARCH = [
  textColumn("Nodes", (row) => (isSearch(row) ? count(row.outer ?? 0) : words(row.phase))),
  numberColumn("Incumbent", "incumbent"),
  numberColumn("Bound", "bound"),
  textColumn("Gap", (row) => percent(relativeGap(row))),
  numberColumn("Time", "seconds", duration),
];

/** `rows` goes on growing, and `refresh` catches up with it. */
export function logTable(rows) {
  const label = "Iteration log";
  const pages = (wanted) => pageOf(listOf(rows), wanted);
  const summary = html("summary", {}, label);
  const element = html("details", { class: "card", ontoggle: refresh }, summary);
  let [shown, table] = [null, null];

  function refresh() {
    if (!element.open) return;
    const columns = rows.some(isSearch) ? SEARCH : ITERATION;
    if (columns !== shown) {
      table?.element.remove();
      [shown, table] = [columns, pagedTable({ label, columns, pages })];
      element.append(table.element);
    }
    table.refresh(rows.length ? {} : { offset: 0 });
  }
  return { element, refresh };
}
