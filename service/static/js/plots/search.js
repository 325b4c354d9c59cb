// A search over integers: the incumbent and the bound against time, closing in on the optimum.

import { fill, hint, html, svg } from "../dom.js";
import { counted, number, percent, rounded } from "../format.js";
import { axes, dotsAt, extent, legendEntry, lineThrough, surface, ticks } from "./axes.js";

const SERIES = ["incumbent", "bound"];
const MARGIN_PIXELS = 8;

const has = (row, name) => Number.isFinite(row[name]);

export const isSearch = (row) => row.phase === "search";

/** The distance from the incumbent to the bound, as a share of the incumbent. */
export function relativeGap({ incumbent, bound }) {
  if (!Number.isFinite(incumbent) || !Number.isFinite(bound)) return null;
  const gap = incumbent === bound ? 0 : Math.abs((incumbent - bound) / incumbent);
  return Number.isFinite(gap) ? gap : null;
}

/** `rows` goes on growing, and `refresh` catches up with it. It is hidden until it has a point. */
export function searchPlot(rows, signal) {
  const [legend, caption] = [html("ul", { class: "legend" }), hint()];
  let drawn = [];

  function paint(width, height) {
    if (!drawn.length) return null;
    const scale = scaleOf(drawn, { left: 70, top: 6, width: width - 84, height: height - 44 });
    return [frame(scale), SERIES.map((name) => steps(drawn, name, scale))];
  }

  const plot = surface("The incumbent and the bound by time", paint, signal);
  const heading = html("div", { class: "heading" }, html("h3", {}, "Search"), caption);
  const attributes = { class: "card plot-card", id: "search", hidden: "" };
  const element = html("section", attributes, heading, plot.element, legend);

  function refresh() {
    drawn = rows.filter((row) => SERIES.some((name) => has(row, name)));
    element.hidden = !drawn.length;
    if (element.hidden) return;
    const last = drawn.at(-1);
    const value = (name) => html("span", { class: "muted" }, number(last[name]));
    fill(
      legend,
      SERIES.map((name) => legendEntry(name, `${name} `, value(name))),
    );
    fill(caption, `${counted(last.outer ?? 0, "node")}, gap ${percent(relativeGap(last))}`);
    plot.refresh();
  }
  return { element, refresh };
}

function scaleOf(rows, box) {
  const [low, high] = extent(rows.flatMap((row) => SERIES.map((name) => row[name])));
  const last = rows.at(-1).seconds || 1;
  const within = (share, pixels) => MARGIN_PIXELS + share * (pixels - 2 * MARGIN_PIXELS);
  const along = (seconds) => within(seconds / last, box.width);
  const level = (value) => within((high - value) / (high - low), box.height);
  return { box, low, high, last, along, level };
}

function frame({ box, low, high, last, along, level }) {
  const up = ticks(low, high, 6).map((value) => [level(value), rounded(value, 8)]);
  const across = ticks(0, last, box.width / 80).map((each) => [along(each), rounded(each, 4)]);
  return axes(box, { across, up, acrossName: "seconds" });
}

/** A value holds until the next, so the line goes in steps. */
function steps(rows, name, { box, last, along, level }) {
  const changes = [];
  for (const row of rows.filter((each) => has(each, name))) {
    const point = [box.left + along(row.seconds), box.top + level(row[name])];
    if (Math.abs(point[1] - (changes.at(-1)?.[1] ?? Infinity)) > 0.05) changes.push(point);
  }
  const ends = [...changes.slice(1).map(([x]) => x), box.left + along(last)];
  const corners = changes.flatMap((point, at) => [point, [ends[at], point[1]]]);
  return [
    svg("path", { class: `series ${name}`, d: lineThrough(corners) }),
    name === "incumbent" && svg("path", { class: `dots ${name}`, d: dotsAt(changes) }),
  ];
}
