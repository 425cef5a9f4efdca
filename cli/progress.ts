import type { ProgressEvent } from '../index.js';
import { formatDuration, formatSize, printable } from './format.js';

const FRAME_MS = 125;
const RATE_WINDOW_MS = 5000;
const MOST_FILE_BARS = 16;
const WIDE = /[\u2e80-\ua4cf\uac00-\ud7a3\uff00-\uff60\p{Emoji_Presentation}]/u;

type Totals = Omit<ProgressEvent, 'file'>;

/** A byte count, and its rate over the last few seconds. What was there at the first look, as after a resume, is no part of the rate. */
class Meter {
  bytes = 0;
  size: number | undefined;
  readonly #samples: { at: number; bytes: number }[] = [];

  /** Takes a sample, and gives bytes a second once there are two. */
  rate(now: number): number | undefined {
    if (this.bytes > 0) this.#samples.push({ at: now, bytes: this.bytes });
    while (this.#samples.length > 2 && now - (this.#samples[0]?.at ?? now) > RATE_WINDOW_MS) this.#samples.shift();
    const [oldest] = this.#samples;
    return oldest && now > oldest.at
      ? Math.max(0, ((this.bytes - oldest.bytes) * 1000) / (now - oldest.at))
      : undefined;
  }
}

/** A bar for each file that is under way, and one for the whole, redrawn in place. */
export class ProgressBars {
  readonly #terminal: NodeJS.WriteStream;
  readonly #timer = setInterval(() => this.#draw(), FRAME_MS).unref();
  readonly #files = new Map<string, { label: string; meter: Meter }>();
  readonly #operations: Totals[] = [];
  readonly #whole = new Meter();
  #linesShown = 0;

  constructor(terminal: NodeJS.WriteStream) {
    this.#terminal = terminal;
  }

  /** The `onProgress` of one more operation. The bar for the whole adds them up. */
  track(): (event: ProgressEvent) => void {
    const operation = this.#operations.push({ bytes: 0, totalBytes: 0, files: 0, totalFiles: 0 }) - 1;
    return (event) => {
      this.#operations[operation] = event;
      const { url, path, bytes, size, done } = event.file;
      if (done) return this.drop(url);
      const file = this.#files.get(url) ?? { label: printable(path || url), meter: new Meter() };
      Object.assign(file.meter, { bytes, size });
      this.#files.set(url, file);
    };
  }

  /** Takes away a file's bar. */
  drop(url: string): void {
    this.#files.delete(url);
  }

  /** Makes room for other text. The bars come back below it. */
  erase(): void {
    if (this.#linesShown > 0) this.#terminal.write(`\x1b[${this.#linesShown}A\r\x1b[J`);
    this.#linesShown = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.erase();
  }

  #draw(): void {
    const now = performance.now();
    const width = this.#terminal.columns || 80;
    const room = Math.min(MOST_FILE_BARS, Math.max(0, (this.#terminal.rows || 24) - 3));
    const lines = [...this.#files.values()].slice(0, room).map(({ label, meter }) => line(label, meter, now, width));

    const sum = (key: keyof Totals) => this.#operations.reduce((total, each) => total + (each[key] ?? Number.NaN), 0);
    const size = sum('totalBytes');
    Object.assign(this.#whole, { bytes: sum('bytes'), size: Number.isNaN(size) ? undefined : size });
    const [files, totalFiles] = [sum('files'), sum('totalFiles')];
    if (totalFiles > 1)
      lines.push(line(`${files} of ${totalFiles} files`, this.#whole, now, width, files / totalFiles));

    // Wrapping is off for the frame, so that each line takes one row however wide its characters are.
    const back = this.#linesShown > 0 ? `\x1b[${this.#linesShown}A` : '';
    const frame = lines.map((text) => `\x1b[2K${text}\n`).join('');
    if (back || frame) this.#terminal.write(`${back}\r\x1b[?7l${frame}\x1b[?7h\x1b[J`);
    this.#linesShown = lines.length;
  }
}

function line(label: string, meter: Meter, now: number, width: number, shareIfUnsized?: number): string {
  const { bytes, size } = meter;
  const rate = meter.rate(now);
  const share = size ? Math.min(1, bytes / size) : shareIfUnsized;
  const left = size && rate ? Math.max(1000, ((size - bytes) / rate) * 1000) : undefined;
  const amount = size === undefined ? formatSize(bytes) : `${formatSize(bytes)}/${formatSize(size)}`;
  const figures = [
    (share === undefined ? '' : `${Math.floor(share * 100)}%`).padStart(4),
    ...(width < 72 ? [] : [amount.padStart(19)]),
    (rate === undefined ? '' : `${formatSize(rate)}/s`).padStart(11),
    (left === undefined ? '' : `ETA ${formatDuration(left)}`).padEnd(10),
  ].join(' ');

  const spare = Math.max(0, width - figures.length - 3);
  const barWidth = Math.min(40, Math.floor(spare * 0.4));
  const filled = Math.round((share ?? 0) * barWidth);
  const bar = share === undefined ? ' '.repeat(barWidth) : '█'.repeat(filled).padEnd(barWidth, '░');
  const labelWidth = Math.min(60, spare - barWidth);
  // The cursor is placed by column, which keeps the bars in line after wide characters.
  return `${shorten(label, labelWidth)}\x1b[${labelWidth + 1}G\x1b[K ${bar} ${figures}`;
}

function shorten(label: string, width: number): string {
  const columns = (characters: string[]) => characters.length + characters.filter((each) => WIDE.test(each)).length;
  if (columns([...label]) <= width) return label;
  const tail = [...label].slice(-width);
  while (tail.length > 0 && columns(tail) >= width) tail.shift();
  return `…${tail.join('')}`;
}
