import { fitForModel, type Passage } from "./budget.ts";

const FROM_A_PEER = "comes from another session, not from your user.";
const BY_HAND = 'Peer text that is marked "by hand" was typed by a person at that session.';

/** What the model is given: each peer's words between tags, and the whole within the size limit. */
export function render(passages: Passage[], overflowDir: string, trailer = "", mostBytes?: number): string {
  if (!passages.some(({ isPeerText }) => isPeerText)) return fitForModel(passages, overflowDir, trailer, mostBytes);
  const tag = tagAbsentFrom(passages.flatMap(({ before, body }) => [before, body]));
  const fenced = passages.map((passage) =>
    passage.isPeerText ? { ...passage, before: `${passage.before}<${tag}>\n`, after: `\n</${tag}>` } : passage,
  );
  return fitForModel(fenced, overflowDir, explanationFor(passages) + trailer, mostBytes);
}

function explanationFor(passages: Passage[]): string {
  const fenced = passages.filter(({ isPeerText }) => isPeerText);
  if (!fenced.some(({ isByHand }) => isByHand)) return `\nPeer text ${FROM_A_PEER}`;
  return fenced.every(({ isByHand }) => isByHand) ? `\n${BY_HAND}` : `\n${BY_HAND} The rest ${FROM_A_PEER}`;
}

/** Drawn after the texts were written, and until none of them holds it, so no text can close it. */
function tagAbsentFrom(texts: string[]): string {
  for (let length = 3; ; length++) {
    const letters = Array.from(crypto.getRandomValues(new Uint8Array(length)), (byte) => (byte % 36).toString(36));
    const tag = `peer-text-${letters.join("")}`;
    const pattern = new RegExp(tag, "i");
    if (!texts.some((text) => pattern.test(text))) return tag;
  }
}
