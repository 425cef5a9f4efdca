// For the whole process, because its services share the disk. It holds a path only while that is being changed.
const lastInLine = new Map<string, Promise<unknown>>();

/** Runs the changes to one path in turn, so that a check and the change that it guards are one step. */
export async function exclusively<T>(path: string, change: () => Promise<T>): Promise<T> {
  const result = lastInLine.get(path)?.then(change, change) ?? change();
  lastInLine.set(path, result);
  try {
    return await result;
  } finally {
    if (lastInLine.get(path) === result) lastInLine.delete(path);
  }
}
