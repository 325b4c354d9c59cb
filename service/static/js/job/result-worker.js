// Reads a job off the page's thread and keeps its vectors, which may have millions of entries.

import { access, requestJson } from "../api.js";
import { listOf, pageOf } from "./paging.js";

let lists = {};
let incumbent;

const TASKS = {
  /** The job, with the sizes of its lists in place of anything long. */
  async load({ id, key }) {
    access.key = key;
    const job = await requestJson(`jobs/${id}`);
    if (!job.result) return job;
    lists = listsOf(job.result);
    const sizes = Object.entries(lists).map(([name, list]) => [name, list.size]);
    const result = job.size.variables === 2 ? job.result : withoutVectors(job.result);
    return { ...job, result, hasDuals: Boolean(job.result.z_box), sizes: Object.fromEntries(sizes) };
  },
  /** A search's best point so far, without its x, which is read in pages. */
  async incumbent({ id, key }) {
    access.key = key;
    const point = await requestJson(`jobs/${id}/incumbent`, { query: { for_page: true } });
    incumbent = listsOf(point).variables;
    return { objective: point.objective, bound: point.bound };
  },
  page: ({ list, ...wanted }) => pageOf(list === "incumbent" ? incumbent : lists[list], wanted),
};

function withoutVectors({ certificate, conflict, ...result }) {
  const short = Object.entries(result).filter(([, value]) => !Array.isArray(value));
  const { warnings } = result;
  return {
    ...Object.fromEntries(short),
    warnings,
    conflict: { irreducible: conflict?.irreducible },
  };
}

function listsOf(result) {
  const { x, variable_names: names } = result;
  const nameOf = (index) => names?.[index] || `x[${index}]`;
  const direction = result.status === "non_convex" ? result.certificate?.direction : null;
  const entriesOf = (vector) => ({
    size: vector?.length ?? 0,
    row: (index) => ({ name: nameOf(index), value: vector[index] }),
  });
  return {
    variables: entriesOf(x),
    curvature: entriesOf(direction),
    conflict: listOf(result.conflict?.constraints ?? []),
    runaway: listOf(result.runaway ?? []),
  };
}

addEventListener("message", async ({ data: { task, given }, ports: [reply] }) => {
  try {
    reply.postMessage({ value: await TASKS[task](given) });
  } catch ({ status = 0, message }) {
    reply.postMessage({ error: { status, detail: message } });
  }
});
