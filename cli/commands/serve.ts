import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { type CallOptions, StorageError } from '../../index.js';
import { type Handler, serve, toNodeListener } from '../../src/serve/index.js';
import { type Context, defineCommand, flag, UsageError } from '../command.js';
import { headers } from '../flags/headers.js';
import { each, integer } from '../flags/values.js';
import { outermost, toUrl } from '../operands.js';
import { withoutSecrets } from '../output.js';

const LOOPBACK_NAME = /^((.+\.)?localhost|127\.0\.0\.1)$/;

interface ServeFlags {
  host?: string;
  port?: number;
  index?: string[];
  listing: boolean;
}

export default defineCommand<ServeFlags, CallOptions>({
  summary: 'Serve a directory over HTTP, read-only',
  operands: '[url]',
  flags: [
    flag('--host <address>', 'where to listen; 0.0.0.0 opens it to the network, with no password (default: 127.0.0.1)'),
    flag('-p, --port <n>', 'the port; 0 for any that is free (default: 8080)', integer(0)),
    flag('--index <name>', 'a file that stands for its directory (default: index.html)', each),
    flag('--no-listing', 'answer 404 for a directory that has no index file'),
  ],
  groups: [headers],
  examples: ['afs serve s3://bucket/site', 'afs serve docs.zip/zip:// --port 3000'],
  async run(invocation) {
    const { fs, output, args, flags, options } = invocation;
    const { host, port = 8080, index, listing } = flags;
    // To Node, an empty address means every address.
    if (host === '') throw new UsageError('--host needs an address');
    if (port > 65_535) throw new UsageError('--port can be 65535 at most');
    const url = toUrl(args[0] ?? '.');
    const { directories, packing } = await fs.capabilities(url, options);
    if (directories !== 'none' && (await fs.stat(url, { ...options, followSymlinks: true })).type !== 'directory') {
      const advice =
        packing && 'scheme' in packing ? `for what is in it, add /${packing.scheme}://` : 'name its directory';
      throw new StorageError('INVALID_ARGUMENT', `this is a file; ${advice}`, { url });
    }

    const { signal, ...call } = options;
    putOverConfig(invocation, url, call);
    const files = serve(fs, url, { index, listing, onError: (error) => output.error(error) });
    const handler = host === undefined ? forThisMachine(files) : files;
    const server = createServer(
      toNodeListener(async (request) => {
        const response = await handler(request);
        if (!request.signal.aborted)
          output.summary(`${response.status} ${request.method} ${new URL(request.url).pathname}`);
        return response;
      }),
    );
    try {
      await once(server.listen(port, host ?? '127.0.0.1'), 'listening');
      const { address, family, port: chosen } = server.address() as AddressInfo;
      const origin = `http://${family === 'IPv6' ? `[${address}]` : address}:${chosen}/`;
      await output.account({ url: withoutSecrets(url), origin }, origin);
      output.summary(`serving ${withoutSecrets(url)}; Ctrl-C stops it`);
      await once(server, 'close', { signal });
    } finally {
      server.close().closeAllConnections();
    }
  },
});

/** A scope takes no store's options from its caller, so the flags go into every base that a request can fall under. */
function putOverConfig({ fs, config }: Context, url: string, call: CallOptions): void {
  const root = outermost(url).withPath('').href;
  for (const [base, own] of [[root, undefined] as const, ...config]) {
    fs.init(base, { ...own, ...fs.optionsAt(base, call), zip: { ...own?.zip, ...call.zip } });
  }
}

/** A web page can point its own domain at 127.0.0.1, and would then be allowed to read the files. */
function forThisMachine(handler: Handler): Handler {
  return async (request) =>
    LOOPBACK_NAME.test(new URL(request.url).hostname)
      ? handler(request)
      : new Response('Only localhost is served, unless --host is given.\n', { status: 403 });
}
