/** What the clients' logs add up to. A tag is `<sender>.<life>/<recipient>/<serial>`, or `re:` and more for an answer. */
export class Tally {
  report = { sent: 0, confirmed: 0, asks: 0, answered: 0, repeated: 0, reordered: 0, offeredAgain: 0, failures: {} };
  /** Confirmed and not yet seen. */
  missing = new Set();
  /** By tag: the life of the process that saw it last. */
  #seen = new Map();
  #latest = new Map();

  /** `life` is one process of a client: `{ id, openAsks }`. */
  add(life, line) {
    const [event, tag, code] = line.split(" ");
    const { report } = this;
    if (event === "ready") life.isReady = true;
    else if (event === "asked") {
      report.asks++;
      life.openAsks.add(tag);
    } else if (event === "got") this.#got(life, tag);
    else {
      const wasAsk = life.openAsks.delete(tag);
      if (!tag.startsWith("re:")) {
        report.sent++;
        life.finished++;
      }
      if (event === "failed") report.failures[code] = (report.failures[code] ?? 0) + 1;
      else {
        report.confirmed++;
        if (wasAsk) report.answered++;
        if (!this.#seen.has(tag)) this.missing.add(tag);
      }
    }
  }

  /** A process that is killed between handling a message and acknowledging it leaves that message to the next. */
  #got(life, tag) {
    const earlier = this.#seen.get(tag);
    this.#seen.set(tag, life.id);
    this.missing.delete(tag);
    if (earlier === life.id) this.report.repeated++;
    else if (earlier !== undefined) this.report.offeredAgain++;
    if (earlier !== undefined || tag.startsWith("re:")) return;

    const cut = tag.lastIndexOf("/");
    const [route, serial] = [tag.slice(0, cut), Number(tag.slice(cut + 1))];
    if (serial < (this.#latest.get(route) ?? -1)) this.report.reordered++;
    else this.#latest.set(route, serial);
  }
}
