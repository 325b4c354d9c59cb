// What the plots share: a surface that follows its size, ticks, and the axes' frame.

import { fill, html, svg } from "../dom.js";

/** `paint(width, height)` gives the picture's elements, at one unit to a pixel. */
export function surface(label, paint, signal) {
  const picture = svg("svg", { role: "img", "aria-label": label });
  const element = html("div", { class: "plot" }, picture);
  function refresh() {
    if (element.clientWidth) fill(picture, paint(element.clientWidth, element.clientHeight));
  }
  const observer = new ResizeObserver(refresh);
  observer.observe(element);
  signal.addEventListener("abort", () => observer.disconnect());
  return { element, refresh };
}

/** About `wanted` round values from `low` to `high`. */
export function ticks(low, high, wanted, leastStep = 0) {
  const rough = (high - low) / Math.max(wanted, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(
    leastStep,
    power * [1, 2, 5, 10].find((each) => each * power >= 0.8 * rough),
  );
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1 || 0;
  return Array.from({ length }, (_, at) => (first + at) * step);
}

/** The range of a linear axis. Values that agree to rounding get a range round them. */
export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.filter(Number.isFinite)) {
    [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (high - low > 1e-6 * Math.abs(high)) return [low, high];
  const spare = ((1e-6 * Math.abs(high) || 1) - (high - low)) / 2;
  return [low - spare, high + spare];
}

const pair = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;

export const lineThrough = (points) => (points.length ? `M${points.map(pair).join("L")}` : "");

/** Strokes of no length, which round caps turn into dots. */
export const dotsAt = (points) => points.map((point) => `M${pair(point)}h0`).join("");

export const text = (x, y, anchor, content, attributes = {}) =>
  svg(
    "text",
    { x, y, "text-anchor": anchor, "dominant-baseline": "middle", ...attributes },
    content,
  );

export const shortened = (name, most = 24) =>
  [...name].length > most ? `${[...name].slice(0, most - 1).join("")}…` : name;

/** `box` has `left`, `top`, `width` and `height`. A tick is `[pixels into the box, label]`. */
export function axes(box, { across, up, acrossName, upName }) {
  const { left, top, width, height } = box;
  const bottom = top + height;
  return [
    svg("rect", { class: "frame", x: left, y: top, width, height }),
    across.map(([x, label]) => text(left + x, bottom + 12, "middle", label, { class: "tick" })),
    up.map(([y, label]) => text(left - 6, top + y, "end", label, { class: "tick" })),
    text(left + width / 2, bottom + 29, "middle", acrossName),
    upName &&
      text(0, 0, "middle", upName, { transform: `translate(7 ${top + height / 2}) rotate(-90)` }),
  ];
}

export const legendEntry = (kind, ...children) => html("li", { class: kind }, children);
