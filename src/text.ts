// Controls that JSON leaves alone but terminals act on, line separators, and marks that reorder text.
const UNSAFE_IN_JSON = /[\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g;
const CONTROLS = /\p{Cc}/gu;

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** The same JSON value, with nothing in it that a terminal would obey. */
export function inertJson(json: string): string {
  return json.replace(UNSAFE_IN_JSON, escaped);
}

/** Text from the network, fit for one line of a terminal. */
export function inertText(text: string): string {
  return inertJson(text).replace(CONTROLS, escaped);
}

/** The words as a command line that is safe to paste. */
export function shellWords(words: readonly string[]): string {
  return words.map((word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`)).join(' ');
}
