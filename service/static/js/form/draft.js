// The draft is what the form holds: the problem, its name and its options. This file replaces it
// with an example, a file or a job, and sees to it that nothing the user has typed is lost.

import { button, byId, fill } from "../dom.js";
import { keep, kept } from "../storage.js";
import { attach, editableText, problemText, setText, startEditor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { dropOptions, optionValues, setOptions } from "./options.js";

// With texts of up to 200 kB, these fit in the 5 MB that a browser stores for a tab.
const [MOST_SET_ASIDE, MOST_SENT] = [5, 10];

const nameInput = byId("name");
/**
 * What the page filled in, which must not stay on a problem that it no longer describes: `name`,
 * an example's `options`, and the `length` of the text. `isExample` marks an example, and `isJob`
 * a job under Edit. `held` lists the options inside a job's npz.
 */
let origin = {};
let isTyped = false;
let tellReplaced;

/** `onReplaced` hears when the form holds another problem, and `onExample` when one is picked. */
export function startDraft({ onFiles, onExample, onReplaced }) {
  tellReplaced = onReplaced;
  startEditor({ onFiles, onEdit: edited, onLongPaste: takeLongPaste });
  const chip = (example) =>
    button(example.label, (event) => {
      takeExample(example);
      onExample(event);
    });
  fill(byId("examples"), EXAMPLES.map(chip));
  byId("text-restore").addEventListener("click", bringBack);
  for (const type of ["input", "change"]) byId("form").addEventListener(type, changed);
  const draft = kept("draft");
  if (draft) restore(draft);
  else takeExample(EXAMPLES[0]);
}

/** Null while a file is attached, as that is too large to keep. */
export function currentDraft() {
  const text = problemText();
  if (text === null) return null;
  return { text, name: nameInput.value, options: optionValues(), origin, isTyped };
}

/** The options that the attached npz of a job holds, or null for any other problem. */
export const heldOptions = () => origin.held ?? null;

export function rememberSent(id, draft) {
  if (draft) keep("sent", [{ id, draft }, ...(kept("sent") ?? [])].slice(0, MOST_SENT));
}

/** Leaves nothing of one key's work for the next. */
export function forgetDrafts() {
  [origin, isTyped, nameInput.value] = [{}, false, ""];
  for (const name of ["aside", "sent"]) keep(name, []);
  takeExample(EXAMPLES[0]);
}

function takeExample({ name, text, options }) {
  replace({ text }, { isExample: true, name, options });
  setOptions(options);
  changed();
}

export async function takeFile(file) {
  const name = [...file.name].slice(0, nameInput.maxLength).join("");
  replace({ text: await editableText(file), blob: file, label: file.name }, { name });
  changed();
}

function takeLongPaste(blob) {
  replace({ text: null, blob, label: "The pasted text" }, {});
  changed();
}

/** A job from this tab comes back as it was typed. For any other, `fetchProblem` is called. */
export async function takeJob(job, fetchProblem) {
  const sent = kept("sent")?.find(({ id }) => id === job.id)?.draft;
  const { blob, options, note, holdsOptions } = sent ?? (await fetchProblem());
  const text = sent ? sent.text : await editableText(blob);
  const name = sent ? sent.name : (job.name ?? "");
  const held = holdsOptions ? Object.keys(options) : null;
  replace(
    { text, blob, label: "The job's problem" },
    { isJob: true, name, options: sent?.origin.options, held },
  );
  nameInput.value = name;
  setOptions(options);
  fill(byId("text-note"), note);
  changed();
}

/** Without `text`, the blob is attached. A name or options that the user has set stay. */
function replace({ text, blob, label }, newOrigin) {
  const wasTyped = setAside(text);
  dropOptions(origin.options);
  suggestName(newOrigin.name ?? "");
  if (text === null) attach(blob, label);
  else setText(text);
  [origin, isTyped] = [{ ...newOrigin, length: text?.length }, wasTyped];
  replaced();
}

function replaced() {
  fill(byId("text-note"));
  tellReplaced();
}

function suggestName(name) {
  if (nameInput.value === (origin.name ?? "")) nameInput.value = name;
}

/**
 * `removed` counts the characters that an edit took away. One that takes most of the text starts
 * another problem. A job under Edit keeps its name even then, as the user gave it that.
 */
function edited(removed) {
  isTyped = Boolean(problemText().trim());
  const isAnother = !isTyped || removed > (origin.length ?? Infinity) / 2;
  if (!origin.isJob && (isAnother || origin.isExample)) suggestName("");
  if (isAnother) {
    dropOptions(origin.options);
    origin = origin.isJob ? { isJob: true, name: origin.name } : {};
    replaced();
  }
  changed();
}

/** Keeps typed text that is about to give way to `next`. Says whether `next` was typed too. */
function setAside(next) {
  const drafts = [...(isTyped ? [currentDraft()] : []), ...(kept("aside") ?? [])];
  const isFirst = (text, at) => drafts.findIndex((each) => each.text === text) === at;
  const others = drafts.filter(({ text }, at) => text !== next && isFirst(text, at));
  keep("aside", others.slice(0, MOST_SET_ASIDE));
  return drafts.some(({ text }) => text === next);
}

/** Typed text in the editor goes to the back, so that each click shows the next one. */
function bringBack() {
  const [draft, ...others] = kept("aside");
  keep("aside", isTyped ? [...others, currentDraft()] : others);
  restore(draft);
  replaced();
  byId("text").focus();
}

function restore(draft) {
  setText(draft.text);
  nameInput.value = draft.name;
  setOptions(draft.options);
  ({ origin, isTyped } = draft);
  changed();
}

function changed() {
  keep("draft", currentDraft());
  byId("text-restore").hidden = !kept("aside")?.length;
  const shown = EXAMPLES.find(({ text }) => text === problemText())?.label;
  for (const chip of byId("examples").children) {
    chip.setAttribute("aria-pressed", chip.textContent === shown);
  }
}
