// The page's side of the result worker.

import { access, ApiError, unreachable } from "../api.js";

const SCRIPT = new URL("result-worker.js", import.meta.url).href;
const policy = globalThis.trustedTypes?.createPolicy("worker", { createScriptURL: () => SCRIPT });

/** `signal` ends the worker, which frees the result. */
export function resultReader(id, signal) {
  const worker = new Worker(policy?.createScriptURL("") ?? SCRIPT, { type: "module" });
  signal.addEventListener("abort", () => worker.terminate());
  const broken = new Promise((resolve) => {
    worker.addEventListener("error", () => resolve({ error: unreachable() }));
  });

  async function ask(task, given) {
    const { port1, port2 } = new MessageChannel();
    worker.postMessage({ task, given }, [port2]);
    const answered = new Promise((resolve) => (port1.onmessage = ({ data }) => resolve(data)));
    const { value, error } = await Promise.race([answered, broken]);
    port1.close();
    signal.throwIfAborted();
    if (error) throw new ApiError(error);
    return value;
  }

  return {
    load: () => ask("load", { id, key: access.key }),
    loadIncumbent: () => ask("incumbent", { id, key: access.key }),
    pagesOf: (list) => (wanted) => ask("page", { list, ...wanted }),
  };
}
