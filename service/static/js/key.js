// The API key: asked for when the service wants one, and kept for as long as the tab.

import { access } from "./api.js";
import { byId, fill } from "./dom.js";
import { keep, kept } from "./storage.js";

/** `onChange` learns whether the new key follows another that the service had accepted. */
export function startKey(onChange) {
  const dialog = byId("key-dialog");
  const input = byId("key");
  // The job list keeps asking, and must not reopen a dialog that was closed.
  let askedAlready = false;

  function ask(reason) {
    fill(byId("key-reason"), reason);
    if (dialog.open) return;
    input.value = access.key;
    dialog.showModal();
    input.select();
  }

  access.key = kept("key") ?? "";
  access.onAccepted = () => keep("key-accepted", Boolean(access.key));
  access.onRefused = () => {
    if (askedAlready) return;
    askedAlready = true;
    ask(access.key ? "The service does not know this key." : "This service needs an API key.");
  };
  byId("key-open").addEventListener("click", () => ask("A key sees only its own jobs."));
  byId("key-close").addEventListener("click", () => dialog.close());
  byId("key-form").addEventListener("submit", (event) => {
    event.preventDefault();
    const key = input.value.trim();
    const isAnotherUser = key !== access.key && Boolean(kept("key-accepted"));
    if (isAnotherUser) keep("key-accepted", false);
    access.key = key;
    keep("key", key);
    askedAlready = false;
    dialog.close();
    onChange(isAnotherUser);
  });
}
