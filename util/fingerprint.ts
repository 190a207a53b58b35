/** A 32-bit FNV-1a hash, for telling accidents apart. Stored ids and paths depend on it. */
export function fingerprint(text: string, seed = 0x811c9dc5): number {
  let hash = seed;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}
