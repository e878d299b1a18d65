// The bytes of each token, from the names that `/tokenize` gives: `Ġthe`, `▁the`, `##ing`.

const utf8 = new TextEncoder();
const lenient = new TextDecoder("utf-8", { ignoreBOM: true });
const strict = new TextDecoder("utf-8", { ignoreBOM: true, fatal: true });

/** GPT-2's alphabet: a printable byte is its own character, and the others count up from 256. */
const BYTE_OF = new Map();
for (let byte = 0, next = 256; byte < 256; byte++) {
  const isPrintable = (byte > 32 && byte < 127) || (byte > 160 && byte !== 173);
  BYTE_OF.set(String.fromCodePoint(isPrintable ? byte : next++), byte);
}

function readLengthMax(name, id) {
  return id >= 0x80 && id <= 0xff ? Uint8Array.of(id) : utf8.encode(name);
}

function readByteLevel(name) {
  const bytes = [...name].map((character) => BYTE_OF.get(character));
  return bytes.includes(undefined) ? utf8.encode(name) : Uint8Array.from(bytes);
}

function readSentencePiece(name) {
  const byte = name.match(/^<0x([0-9A-F]{2})>$/);
  return byte ? Uint8Array.of(parseInt(byte[1], 16)) : utf8.encode(name.replaceAll("▁", " "));
}

/** Its decoder leaves out the space before some punctuation. */
function readWordPiece(name) {
  return utf8.encode(name.startsWith("##") ? name.slice(2) : name.replace(/^(?![.,?!])/, " "));
}

/** The reading that gives the `decoded` text. If none does, the tokens keep their names. */
function readModel(names, decoded) {
  for (const read of [readByteLevel, readSentencePiece, readWordPiece]) {
    const pieces = names.map(read);
    if ([decoded, ` ${decoded}`].includes(textOf(pieces))) return pieces;
  }
  return null;
}

function textOf(pieces) {
  return lenient.decode(Uint8Array.from(pieces.flatMap((piece) => [...piece])));
}

/** A token as text, or in hexadecimal if it holds part of a character. */
function legible(piece) {
  try {
    return { text: strict.decode(piece), isPartOfCharacter: false };
  } catch {
    const bytes = [...piece].map((byte) => byte.toString(16).toUpperCase().padStart(2, "0"));
    return { text: bytes.join(" "), isPartOfCharacter: true };
  }
}
