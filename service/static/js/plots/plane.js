// A problem in two variables: contours, feasible region, constraints and the path of the iterates.

import { button, fill, html, svg } from "../dom.js";
import { rounded } from "../format.js";
import { axes, legendEntry, shortened, surface, ticks } from "./axes.js";
import { arrow, boundaries, contours, iterates, marker, region } from "./layers.js";
import { planeOf, rescaled } from "./quadrics.js";
import { windowOn } from "./window.js";

const LEGEND = {
  region: "feasible",
  contour: "objective",
  iterates: "iterates",
  binding: "binding",
  conflict: "conflict (arrows show the allowed side)",
  ray: "runaway direction",
};
const MOST_DOUBLINGS = 20;

const keyOf = ({ kind, index, side }) => [kind, index, side].join();

/** `rows` is the log, which goes on growing. */
export function planePlot(problem, rows, signal) {
  const plane = planeOf(problem);
  const legend = html("ul", { class: "legend" });
  let result = null;
  let doublings = 0;
  for (const each of plane.constraints) each.role = "boundary";

  function paint(width, height) {
    const box = { left: 56, top: 6, width: width - 64, height: height - 44 };
    const scene = {
      answer: result?.x,
      path: rows.map((row) => row.x).filter(Boolean),
      conflict: plane.constraints.filter(({ role }) => role === "conflict"),
      direction: result?.status === "unbounded" && result.certificate.direction,
    };
    const view = zoomed(windowOn(plane, scene, box), scene.answer, doublings, box);
    const picture = svg("svg", { x: box.left, y: box.top, width: box.width, height: box.height });
    fill(picture, layers(plane, scene, view, box, result?.status));
    const entries = {
      ...LEGEND,
      region: problem.integrality ? "feasible but for whole numbers" : LEGEND.region,
      solution: result?.status === "optimal" ? "optimum" : "result",
    };
    const drawn = Object.entries(entries).filter(([kind]) => picture.querySelector(`.${kind}`));
    fill(
      legend,
      drawn.map(([kind, meaning]) => legendEntry(kind, meaning)),
    );
    return [picture, frame(plane.names, view, box)];
  }

  const plot = surface(
    "Contours of the objective, the feasible region and the iterates",
    paint,
    signal,
  );
  const zoomer = (sign, label, next) =>
    button(
      sign,
      () => {
        doublings = Math.max(-MOST_DOUBLINGS, Math.min(MOST_DOUBLINGS, next()));
        plot.refresh();
      },
      { "aria-label": label },
    );
  const zoomers = html(
    "div",
    { class: "actions" },
    zoomer("+", "Zoom in", () => doublings + 1),
    zoomer("−", "Zoom out", () => doublings - 1),
    zoomer("Fit", "Fit the picture", () => 0),
  );
  const heading = html(
    "div",
    { class: "heading" },
    html("h3", {}, "The problem in the plane"),
    zoomers,
  );
  return {
    element: html(
      "section",
      { class: "card plot-card", id: "plane" },
      heading,
      plot.element,
      legend,
    ),
    refresh: plot.refresh,
    setResult(given, binding) {
      result = given;
      const roles = new Map([
        ...binding.map((each) => [keyOf(each), "binding"]),
        ...(result.conflict?.constraints ?? []).map((each) => [keyOf(each), "conflict"]),
      ]);
      for (const each of plane.constraints) each.role = roles.get(keyOf(each)) ?? "boundary";
      plot.refresh();
    },
  };
}

/** The point at the top left corner and the step of a pixel. Zooming keeps the answer in place. */
function zoomed({ centre, unit }, answer, doublings, box) {
  const [shrink, fixed] = [2 ** -doublings, answer ?? centre];
  const step = [unit[0] * shrink, -unit[1] * shrink];
  const origin = [box.width, box.height].map(
    (pixels, axis) =>
      fixed[axis] + (centre[axis] - fixed[axis]) * shrink - (step[axis] * pixels) / 2,
  );
  return { origin, step };
}

function layers(plane, { answer, path, direction }, { origin, step }, box, status) {
  const pixel = (point) => point.map((each, axis) => (each - origin[axis]) / step[axis]);
  const constraints = plane.constraints.map((each) => ({
    ...each,
    f: rescaled(each.f, origin, step),
  }));
  const middle = [box.width / 2, box.height / 2];
  const [edges, labels] = boundaries(constraints, box, answer ? [pixel(answer), middle] : [middle]);
  return [
    // A conflict may be narrower than a pixel, and must not look like a feasible line.
    status !== "infeasible" && region(constraints, box),
    contours({ ...rescaled(plane.objective, origin, step), c: 0 }, plane.sign, box),
    edges,
    iterates(path.map(pixel), box),
    direction &&
      arrow(
        "ray",
        pixel(answer),
        direction.map((each, axis) => each / step[axis]),
        box.height / 3,
      ),
    labels,
    answer && marker("solution", pixel(answer), box, 6),
  ];
}

function frame(names, { origin, step }, box) {
  const [across, up] = [box.width, box.height].map((pixels, axis) => {
    const ends = [origin[axis], origin[axis] + step[axis] * pixels];
    const values = ticks(Math.min(...ends), Math.max(...ends), pixels / (axis ? 50 : 70));
    return values.map((value) => [(value - origin[axis]) / step[axis], rounded(value, 10)]);
  });
  return axes(box, { across, up, acrossName: shortened(names[0]), upName: shortened(names[1]) });
}
