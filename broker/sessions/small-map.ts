/**
 * A map, in order of insertion, that most often holds one entry or none. V8 gives a `Map` a new table each time that it
 * becomes empty, in the part of the heap that is seldom collected. At one message in flight, that was most of the garbage.
 */
export class SmallMap<K, V extends object> {
  private firstKey: K | undefined;
  private first: V | undefined;
  private rest: Map<K, V> | undefined;

  get size(): number {
    return (this.first ? 1 : 0) + (this.rest?.size ?? 0);
  }

  get(key: K): V | undefined {
    return this.first && key === this.firstKey ? this.first : this.rest?.get(key);
  }

  has(key: K): boolean {
    return this.get(key) !== undefined;
  }

  set(key: K, value: V): void {
    if (this.first ? key === this.firstKey : !this.rest?.size) {
      this.firstKey = key;
      this.first = value;
    } else {
      this.rest ??= new Map();
      this.rest.set(key, value);
    }
  }

  delete(key: K): boolean {
    if (!this.first || key !== this.firstKey) return this.rest?.delete(key) ?? false;
    this.firstKey = this.first = undefined;
    return true;
  }

  *values(): Generator<V> {
    if (this.first) yield this.first;
    if (this.rest) yield* this.rest.values();
  }
}
