/**
 * The form in which names are compared and indexed: one for all that look the same, in any letter case. A letter with an
 * accent is typed as one character, and often stored on a Mac as two.
 */
export function folded(text: string): string;
export function folded(text: string | undefined): string | undefined;
export function folded(text: string | undefined): string | undefined {
  return text?.toLowerCase().normalize("NFC");
}
