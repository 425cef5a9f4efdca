/** Copies of `content`, cut to the given sizes in turn. */
export async function* chunked(content, sizes) {
  const bytes = Buffer.from(content);
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const end = at + sizes[turn % sizes.length];
    yield new Uint8Array(bytes.subarray(at, end));
    at = end;
  }
}

export async function collect(body) {
  const chunks = [];
  for await (const chunk of body) chunks.push(chunk);
  return Buffer.concat(chunks);
}
