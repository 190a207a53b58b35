import { LIMITS } from "../protocol/limits.ts";
import { fingerprint } from "../util/fingerprint.ts";
import { Latest } from "../util/latest.ts";

const MARKER_LINE = /\[intercom receipt ([0-9a-z ]+)\]/g;
/** Keeps the line short. The rest of a larger batch counts as read when it is handed over. */
const MOST_PER_LINE = 100;

function markerOf(key: string): string {
  return fingerprint(key).toString(36) + fingerprint(key, key.length).toString(36);
}

/**
 * Knows which mail a harness's transcript holds. Mail is handed over with a closing line that has a marker for each
 * message, and is in the transcript once that line is found there.
 */
export class Markers {
  /** False until a transcript is being read. Till then, mail counts as read as soon as it has been handed over. */
  isChecked = false;
  private readonly found = new Latest<string, true>(2 * LIMITS.unreadMessages);
  private readonly awaited = new Set<string>();

  holds(key: string): boolean {
    return this.found.has(markerOf(key));
  }

  lineFor(keys: string[]): string {
    const markers = keys.slice(0, MOST_PER_LINE).map(markerOf);
    return this.isChecked && markers.length > 0 ? `\n[intercom receipt ${markers.join(" ")}]` : "";
  }

  /** Mail that is never found is handed over only twice, so that an unreadable transcript does not repeat it for ever. */
  noteHandedOver(keys: string[]): void {
    for (const [index, marker] of keys.map(markerOf).entries()) {
      if (this.isChecked && index < MOST_PER_LINE && !this.awaited.has(marker)) this.awaited.add(marker);
      else this.add(marker);
    }
  }

  /** Takes some of the transcript's text, and returns the markers in it. */
  read(text: string): string[] {
    const markers = [...text.matchAll(MARKER_LINE)].flatMap(([, line = ""]) => line.split(" "));
    for (const marker of markers) this.add(marker);
    return markers;
  }

  /** The harness has taken these out of its transcript again. */
  forget(markers: string[]): void {
    for (const marker of markers) this.found.delete(marker);
  }

  private add(marker: string): void {
    this.awaited.delete(marker);
    this.found.set(marker, true);
  }
}
