import type { Location } from '../../src/core/location.js';
import type { Buckets } from '../../src/core/manager.js';
import type { Api, AzCall } from './api.js';
import { containerPath } from './names.js';
import type { AzOptions } from './options.js';
import { elements, fields, nextMarker } from './xml.js';

export function containers(api: Api): Buckets<AzOptions> {
  const send = (method: 'PUT' | 'DELETE') => async (at: Location, call: AzCall) =>
    void (await api.head({ method, path: containerPath(at), query: { restype: 'container' } }, call));
  return {
    async list(call) {
      const query = { comp: 'list', marker: call.cursor };
      const { xml } = await api.xml({ method: 'GET', path: '/', query }, 'EnumerationResults', call);
      // Azure tells when a container's settings last changed, and not when it was made.
      const entries = elements(xml, 'Container')
        .map(fields)
        .map(({ Name = '', 'Last-Modified': time }) => ({
          type: 'directory' as const,
          path: Name,
          modified: time ? new Date(time) : undefined,
        }));
      return { entries, cursor: nextMarker(xml) };
    },
    create: send('PUT'),
    delete: send('DELETE'),
  };
}
