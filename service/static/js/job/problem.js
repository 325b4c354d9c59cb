// A job's problem as the form takes it: LP or JSON text that can be edited, or else an npz.

import { request, requestJson } from "../api.js";
import { plainValuesOf } from "./npz.js";

// Up to this size a problem is given as text. Past it npz is much quicker.
const TEXT_ENTRIES = 20_000;
const RENAMED = "Some names were changed, as the LP format does not allow them.";

/** Gives `{blob, options}`, and may add `note` for the user, and `holdsOptions` for an npz. */
export async function problemOf({ id, size }, signal) {
  const path = `jobs/${id}/problem`;
  const file = async (format) => (await request(path, { query: { format }, signal })).blob();
  if (size.variables + size.constraints + size.nonzeros > TEXT_ENTRIES) {
    const blob = await file("npz");
    const { options = {} } = await plainValuesOf(blob);
    return { blob, options, holdsOptions: true };
  }
  // The options and the name go to the form's own fields, so the text holds only the problem.
  const { options = {}, name, ...problem } = await requestJson(path, { signal });
  const names = lpNames(problem);
  if (!names) return { blob: asJson(problem), options };
  const blob = await file("lp");
  const written = new Set((await blob.text()).split(/[\s:]+/));
  return { blob, options, note: !names.every((each) => written.has(each)) && RENAMED };
}

/**
 * The service does not record a job's format. A problem is taken to be from an LP file if, like
 * those, it has a word for each variable and row, and nothing for which LP needs new variables.
 * This gives those names, or null for any other problem.
 */
function lpNames(problem) {
  const { variable_names, equality_names, inequality_names, quadratic = [] } = problem;
  if (!variable_names || problem.cones || problem.R) return null;
  if ((problem.A && !equality_names) || (problem.G && !inequality_names)) return null;
  const curved = quadratic.map((each) => each.name ?? "");
  const names = [variable_names, equality_names ?? [], inequality_names ?? [], curved].flat();
  return names.every((each) => /^\S+$/.test(each)) ? names : null;
}

function asJson(problem) {
  const lines = Object.entries(problem).map(
    ([key, value]) => `  "${key}": ${JSON.stringify(value)}`,
  );
  return new Blob([`{\n${lines.join(",\n")}\n}`]);
}
