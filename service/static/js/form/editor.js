// Where the problem comes from: typed or pasted text, or a file that is chosen or dropped.

import { byId, fill } from "../dom.js";
import { bytes } from "../format.js";

// A text area with more than this makes typing slow, so it is sent without being shown.
const EDITABLE_BYTES = 200_000;

const text = byId("text");
let attached = null;

export const problemBody = () => attached ?? new Blob([text.value]);
export const problemText = () => (attached ? null : text.value);

export function setText(value) {
  attach(null);
  text.value = value;
  text.scrollTo(0, 0);
}

/** Null for a long text, an archive or an encoding other than UTF-8, which is sent as it is. */
export async function editableText(blob) {
  if (blob.size > EDITABLE_BYTES) return null;
  const data = await blob.arrayBuffer();
  try {
    return new Uint8Array(data).includes(0)
      ? null
      : new TextDecoder("utf-8", { fatal: true }).decode(data);
  } catch {
    return null;
  }
}

export function attach(blob, label) {
  attached = blob;
  text.hidden = Boolean(blob);
  byId("attachment").hidden = !blob;
  fill(byId("attachment-name"), blob && `${label} (${bytes(blob.size)}) will be sent as it is.`);
}

export function selectLine(line) {
  const lines = text.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, each) => sum + each.length + 1, 0);
  text.focus();
  text.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  text.scrollTop = ((line - 3) / lines.length) * text.scrollHeight;
}

/**
 * `onFiles` gets what is chosen or dropped, and `onLongPaste` a text too long to show. `onEdit`
 * hears of any other change, with the number of selected characters that it replaced.
 */
export function startEditor({ onFiles, onLongPaste, onEdit }) {
  const chooser = byId("file");
  byId("file-open").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    if (chooser.files.length) onFiles([...chooser.files]);
    chooser.value = "";
  });
  byId("attachment-remove").addEventListener("click", () => {
    setText("");
    text.focus();
    onEdit(0);
  });
  let selected = 0;
  text.addEventListener("beforeinput", () => (selected = text.selectionEnd - text.selectionStart));
  text.addEventListener("input", () => onEdit(selected));
  text.addEventListener("paste", (event) => {
    const pasted = event.clipboardData.getData("text");
    if (pasted.length <= EDITABLE_BYTES) return;
    event.preventDefault();
    onLongPaste(new Blob([pasted]));
    byId("solve").focus();
  });
  acceptDrops(onFiles);
}

function acceptDrops(onFiles) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dropping", type === "dragover");
      if (type === "drop") onFiles([...event.dataTransfer.files]);
    });
  }
}
