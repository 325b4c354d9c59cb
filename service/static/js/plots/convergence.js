// The residuals and the gap against the iteration, on a log scale. A method that reports none,
// as `local` does for most of its steps, has its objective drawn instead.

import { fill, hint, html, svg } from "../dom.js";
import { count, magnitude, number, rounded, words } from "../format.js";
import { axes, dotsAt, extent, legendEntry, lineThrough, surface, text, ticks } from "./axes.js";

const SERIES = { primal_residual: "primal", dual_residual: "dual", gap: "gap", mu: "μ" };
// A logarithm has no place for an exact zero, so zeros get a line of their own below the scale.
const ZERO_PIXELS = 22;
const PHASE_LETTER_PIXELS = 6;
const STEPS = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity };

/** `rows` goes on growing, and `refresh` catches up with it. */
export function convergencePlot(rows, signal) {
  const [legend, caption] = [html("ul", { class: "legend" }), hint()];
  const cursor = svg("path", { class: "cursor" });
  let emptyText = "No iterations yet";
  let scale = null;
  let picked = null;

  function paint(width, height) {
    scale = scaleOf(rows, width, height);
    pick(picked);
    const reason = rows.length ? "The log has no residuals to draw" : emptyText;
    if (!scale) return text(width / 2, height / 2, "middle", reason);
    plot.element.firstChild.ariaLabel = scale.description;
    const curves = scale.series.map((name) => curve(rows, name, scale));
    return [phases(rows, scale), frame(scale), curves, cursor];
  }

  /** Reads out one row, or without an index the newest. */
  function pick(index) {
    picked = index === null || !scale ? null : Math.max(0, Math.min(rows.length - 1, index));
    const row = scale && rows.at(picked ?? -1);
    const value = (name) => html("span", { class: "muted" }, scale.format(row[name]));
    fill(
      legend,
      row && scale.series.map((name) => legendEntry(name, `${SERIES[name] ?? name} `, value(name))),
    );
    fill(
      caption,
      row &&
        `Iteration ${count(row.iteration)}, ${words(row.phase)}, objective ${number(row.objective)}`,
    );
    cursor.setAttribute(
      "d",
      picked === null ? "" : `M${scale.x(row)} ${scale.box.top}v${scale.box.height}`,
    );
  }

  const plot = surface("Convergence", paint, signal);
  Object.assign(plot.element, {
    tabIndex: 0,
    role: "group",
    ariaLabel: "Arrow keys read each iteration",
  });
  plot.element.addEventListener("pointermove", ({ clientX }) => {
    const x = clientX - plot.element.getBoundingClientRect().left;
    if (scale) pick(nearestRow(rows, scale, x));
  });
  for (const type of ["pointerleave", "blur"])
    plot.element.addEventListener(type, () => pick(null));
  plot.element.addEventListener("keydown", (event) => {
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    pick((picked ?? rows.length - 1) + STEPS[event.key]);
  });

  const heading = html("div", { class: "heading" }, html("h3", {}, "Convergence"));
  return {
    element: html(
      "section",
      { class: "card plot-card", id: "convergence" },
      heading,
      plot.element,
      legend,
      // It changes under the pointer. Here it may wrap without moving the plot.
      caption,
    ),
    refresh: plot.refresh,
    finish() {
      emptyText = "The job ended without iterating";
      if (!rows.length) plot.refresh();
    },
  };
}

function scaleOf(rows, width, height) {
  const hasResiduals = (row) => Object.keys(SERIES).some((name) => row[name] !== null);
  const measured = rows.filter(hasResiduals).length;
  const bare = rows.filter((row) => row.objective !== null && !hasResiduals(row)).length;
  if (!measured && !bare) return null;
  const [upward, left] = bare > measured ? [objectiveScale, 70] : [residualScale, 46];
  const box = { left, top: 20, width: width - left - 14, height: height - 58 };
  const last = Math.max(1, rows.at(-1).iteration);
  const along = (iteration) => 8 + (iteration / last) * (box.width - 16);
  return { box, last, along, x: (row) => box.left + along(row.iteration), ...upward(rows, box) };
}

function objectiveScale(rows, box) {
  const [low, high] = extent(rows.map((row) => row.objective));
  const level = (value) => 8 + ((high - value) / (high - low)) * (box.height - 16);
  return {
    description: "The objective by iteration",
    series: ["objective"],
    format: number,
    up: ticks(low, high, 6).map((value) => [level(value), rounded(value, 8)]),
    y: (value) => box.top + level(value),
  };
}

function residualScale(rows, box) {
  let [least, most] = [Infinity, 0];
  const series = Object.keys(SERIES).filter((name) => rows.some((row) => row[name] !== null));
  for (const name of series) {
    for (const row of rows) {
      const size = Math.abs(row[name]);
      if (size > 0 && size < least) least = size;
      if (size > most) most = size;
    }
  }
  const low = most ? Math.floor(Math.log10(least)) : -1;
  const high = Math.max(low + 1, most ? Math.ceil(Math.log10(most)) : 0);
  const height = box.height - ZERO_PIXELS - 8;
  const level = (power) => 8 + ((high - power) / (high - low)) * height;
  const zero = box.height - 6;
  const powers = ticks(low, high, 7, 1).map((power) => [level(power), `1e${number(power)}`]);
  return {
    description: "Residuals and gap by iteration, on a log scale",
    series,
    format: magnitude,
    up: [...powers, [zero, "0"]],
    y: (value) => box.top + (value ? level(Math.log10(Math.abs(value))) : zero),
  };
}

function frame({ box, last, along, up }) {
  const across = ticks(0, last, box.width / 80, 1).map((each) => [along(each), count(each)]);
  const grid = up
    .map(([y]) => `M${box.left} ${Math.round(box.top + y) + 0.5}h${box.width}`)
    .join("");
  return [
    svg("path", { class: "grid", d: grid }),
    axes(box, { across, up, acrossName: "iteration" }),
  ];
}

/** Rows that share a pixel column are drawn by their extremes, so no spike is lost. */
function curve(rows, name, scale) {
  const columns = [];
  for (const row of rows) {
    if (row[name] === null) continue;
    const [x, y, column] = [Math.round(scale.x(row)), scale.y(row[name]), columns.at(-1)];
    if (column?.x !== x) columns.push({ x, top: y, bottom: y });
    else if (y < column.top) column.top = y;
    else if (y > column.bottom) column.bottom = y;
  }
  const points = columns.flatMap(({ x, top, bottom }) =>
    [...new Set([top, bottom])].map((y) => [x, y]),
  );
  return [
    svg("path", { class: `series ${name}`, d: lineThrough(points) }),
    columns.length < scale.box.width / 10 &&
      svg("path", { class: `dots ${name}`, d: dotsAt(points) }),
  ];
}

/** A band for each run of rows in one phase, named where there is room. */
function phases(rows, { box, x }) {
  const bands = [{ phase: rows[0].phase, from: box.left }];
  for (let at = 1; at < rows.length; at++) {
    if (rows[at].phase === rows[at - 1].phase) continue;
    bands.push({ phase: rows[at].phase, from: (x(rows[at - 1]) + x(rows[at])) / 2 });
  }
  return bands.map(({ phase, from }, at) => {
    const width = (bands[at + 1]?.from ?? box.left + box.width) - from;
    return [
      at % 2 &&
        width >= 1 &&
        svg("rect", { class: "band", x: from, y: box.top, width, height: box.height }),
      width + 10 > PHASE_LETTER_PIXELS * phase.length &&
        text(from + width / 2, box.top - 9, "middle", words(phase), { class: "phase" }),
    ];
  });
}

function nearestRow(rows, scale, x) {
  let [low, high] = [0, rows.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (scale.x(rows[middle]) + scale.x(rows[middle + 1]) < 2 * x) low = middle + 1;
    else high = middle;
  }
  return low;
}
