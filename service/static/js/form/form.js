// The form: sending the problem, and showing why the service refused it.

import { requestJson } from "../api.js";
import { button, byId, fill, html, isAvailable, notice, setAvailable } from "../dom.js";
import {
  currentDraft,
  forgetDrafts,
  heldOptions,
  rememberSent,
  startDraft,
  takeFile,
  takeJob,
} from "./draft.js";
import { problemBody, problemText, selectLine } from "./editor.js";
import { chooseMethod, chosenOptions, revealOption, startOptions } from "./options.js";

// Only the service knows how many variables a problem has. One this short may have two, and is
// traced so that its path can be drawn.
const TRACED_BYTES = 2000;

const form = byId("form");
const solve = byId("solve");
// Counts the submissions. The answer to one that has been overtaken is not shown.
let latest = 0;

// A small job is back before the second click of a double click, which must not send it again.
const isRepeat = (event) => event.detail > 1 || event.repeat;

export function startForm(onSubmitted) {
  startOptions();
  startDraft({
    onFiles: takeFiles,
    onExample: (event) => isRepeat(event) || submit(onSubmitted),
    onReplaced: clearRefusal,
  });
  solve.addEventListener("click", (event) => {
    if (isRepeat(event)) event.preventDefault();
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (isAvailable(solve)) submit(onSubmitted);
  });
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    const isShortcut = event.ctrlKey || event.metaKey;
    if (isShortcut || (isRepeat(event) && event.target !== byId("text"))) event.preventDefault();
    if (isShortcut && !isRepeat(event)) form.requestSubmit();
  });
}

/** Puts a job back in the form. With `method`, that is chosen in the menu. */
export async function editJob(job, fetchProblem, method) {
  await takeJob(job, fetchProblem);
  if (method) chooseMethod(method);
  else byId(problemText() === null ? "solve" : "text").focus();
}

/** `isAnotherUser` says that what the form holds belongs to the key before. */
export function keyChanged(isAnotherUser) {
  clearRefusal();
  if (!isAnotherUser) return;
  latest++;
  showSending(false);
  forgetDrafts();
}

async function takeFiles(files) {
  clearRefusal();
  if (files.length !== 1) return refuse({ message: "Drop one file at a time." });
  const [file] = files;
  try {
    await takeFile(file);
  } catch {
    return refuse({ message: `${file.name} cannot be read. Is it a folder?` });
  }
  solve.focus();
}

async function submit(onSubmitted) {
  const [mine, draft] = [++latest, currentDraft()];
  clearRefusal();
  showSending(true);
  try {
    const { id } = await requestJson("jobs", submission());
    if (mine !== latest) return;
    rememberSent(id, draft);
    onSubmitted(id);
  } catch (error) {
    if (mine === latest) refuse(error);
  } finally {
    if (mine === latest) showSending(false);
  }
}

/** The options go in a multipart form, as a long `x0` would not fit in an address. */
function submission() {
  const [file, text, held] = [problemBody(), problemText(), heldOptions()];
  const traced = text !== null && file.size <= TRACED_BYTES && !text.includes('"trace"');
  const body = new FormData();
  // A job's npz holds its options and its name. The form shows them, so it overrules them all.
  if (held) body.set("options", JSON.stringify(Object.fromEntries(held.map((key) => [key, null]))));
  if (traced) body.set("trace", true);
  for (const [option, value] of Object.entries(chosenOptions())) body.set(option, value);
  body.set("file", file);
  const name = byId("name").value.trim();
  return { method: "POST", query: name || held ? { name } : {}, body };
}

const showSending = (isSending) =>
  setAvailable(fill(solve, isSending ? "Sending…" : "Solve"), !isSending);

function clearRefusal() {
  fill(byId("refusal"));
  for (const each of form.querySelectorAll("[aria-invalid]")) each.removeAttribute("aria-invalid");
}

function refuse({ status, message, field, line }) {
  const wrongInput = status === 422;
  const text = problemText();
  const option = field && revealOption(field);
  const place = text !== null && !option && (line ?? lineOfField(text, field));
  const shown = notice(
    "bad",
    html("strong", {}, wrongInput ? "The problem was refused" : "The problem was not submitted"),
    html("p", {}, status === 401 ? "Enter your API key, then solve again." : message),
    place && button(`Go to line ${place}`, () => selectLine(place)),
    status === 401 && button("Enter a key", () => byId("key-open").click()),
  );
  fill(byId("refusal"), shown);
  if (wrongInput) (option || byId("text")).setAttribute("aria-invalid", true);
  shown.scrollIntoView({ block: "nearest" });
}

/** Where a JSON key stands, if in one place only: `P` may also be a quadratic constraint's. */
function lineOfField(text, field) {
  const around = field ? text.split(`"${field.match(/^[^.[]*/)[0]}"`) : [];
  return around.length === 2 ? around[0].split("\n").length : null;
}
