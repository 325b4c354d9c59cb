// Reading the member `qpserve` of an npz from the service, which is JSON of all that is no array.

const MEMBER = "qpserve.npy";
// Places in a zip's local file header, from section 4.3.7 of PKWARE's APPNOTE.
const [SIZE_AT, NAME_LENGTH_AT, EXTRA_LENGTH_AT, NAME_AT] = [18, 26, 28, 30];

/** The values by their paths. The service stores its members one after another, uncompressed. */
export async function plainValuesOf(blob) {
  for (let at = 0; at + NAME_AT < blob.size; ) {
    const header = new DataView(await blob.slice(at, at + NAME_AT).arrayBuffer());
    const nameEnd = at + NAME_AT + header.getUint16(NAME_LENGTH_AT, true);
    const start = nameEnd + header.getUint16(EXTRA_LENGTH_AT, true);
    const end = start + header.getUint32(SIZE_AT, true);
    if ((await blob.slice(at + NAME_AT, nameEnd).text()) === MEMBER) {
      // NumPy's description of the array ends with a brace, its padding and a line break.
      const content = await blob.slice(start, end).text();
      return JSON.parse(content.slice(content.indexOf("\n", content.indexOf("}")))).values;
    }
    at = end;
  }
  throw new Error("The job's options cannot be read from its npz.");
}
