// What became of a job, in a sentence and a few figures.

import { hint, html, notice } from "../dom.js";
import {
  count,
  duration,
  magnitude,
  number,
  percent,
  rounded,
  standing,
  words,
} from "../format.js";
import { isSearch, relativeGap } from "../plots/search.js";
import { figure } from "./digits.js";

const STATES = {
  queued: "Waiting for a worker.",
  running: "Solving.",
  cancelled: "The job was cancelled, so it has no result.",
};
const CANCELLED_SEARCH = "The search was cancelled.";
const BEST_POINT = "This is the best point that it had found, and it is not proved optimal.";
// The solver's message names an option as the library's callers write it.
const LOCAL_OPTION = 'method="local"';

function messageOf({ state, attempts, result, error }) {
  if (error) return error.message;
  if (!result) {
    const isRepeated = state === "running" && attempts > 1;
    return STATES[state] + (isRepeated ? ` This is attempt ${attempts}.` : "");
  }
  if (state === "cancelled" && result.status === "time_limit") {
    return result.objective === null ? CANCELLED_SEARCH : `${CANCELLED_SEARCH} ${BEST_POINT}`;
  }
  if (result.status !== "non_convex") return result.message;
  return result.message.replace(LOCAL_OPTION, "“local” in the Method menu");
}

/**
 * `latest` is the newest row of the log, which stands in for the result until there is one.
 * `remedy` is a button to go with the message, if there is one.
 */
export function verdict(job, latest, remedy) {
  const { result } = job;
  const figures = facts(job, latest).filter(([, value]) => value);
  return [
    notice(standing(job).tone, html("p", { class: "message" }, messageOf(job)), remedy),
    result?.warnings.map((text) =>
      notice("warn", html("p", {}, html("strong", {}, "Warning: "), text)),
    ),
    html("dl", { class: "facts" }, figures.map(fact)),
    result && hint(remarks(job).filter(Boolean).join(" ")),
  ];
}

const sentenceCase = (text) => text[0].toUpperCase() + text.slice(1);

const fact = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));

const objectiveFigure = (value) => figure(value, (each) => number(each, 8));

function facts({ result, size, options }, latest) {
  const objective = (result ?? latest)?.objective ?? null;
  const bound = (result ?? latest)?.bound ?? null;
  const gap = relativeGap({ incumbent: objective, bound });
  const nodes = (result ? result.nodes : latest && isSearch(latest) ? latest.outer : null) ?? null;
  const iterations = result?.iterations ?? (nodes === null ? latest?.iteration : undefined);
  const error = result?.x_error ?? null;
  const seconds = result?.timings.total ?? latest?.seconds;
  return [
    [result ? "Objective" : "Objective so far", objective !== null && objectiveFigure(objective)],
    ["Bound", bound !== null && objectiveFigure(bound)],
    ["Gap", gap !== null && percent(gap)],
    ["Error in x", error !== null && magnitude(error)],
    ["Method", result?.method ?? options.method],
    ["Nodes", nodes !== null && count(nodes)],
    ["Iterations", iterations !== undefined && count(iterations)],
    ["Time", seconds !== undefined && duration(seconds)],
    ["Variables", count(size.variables)],
    ["Constraints", count(size.constraints)],
  ];
}

function remarks({ options, result: { residuals, convergence, method_reason, details } }) {
  const sizes = Object.entries(residuals ?? {}).map(([name, size]) => `${name} ${magnitude(size)}`);
  return [
    residuals && `Residuals: ${sizes.join(", ")}.`,
    convergence &&
      `Observed order ${rounded(convergence.order, 3)}, factor ${rounded(convergence.factor, 3)}.`,
    (options.method ?? "auto") === "auto" && `Choice of method: ${method_reason}`,
    ...Object.entries(details).map(
      ([name, value]) => `${sentenceCase(words(name))}: ${number(value)}.`,
    ),
  ];
}
