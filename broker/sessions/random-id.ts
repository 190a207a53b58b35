/** In the form of a UUID. It is no secret, and loading node:crypto for it would cost every start 2 ms and 1 MiB. */
export function randomId(): string {
  return "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replace(/x/g, () => Math.floor(Math.random() * 16).toString(16));
}
