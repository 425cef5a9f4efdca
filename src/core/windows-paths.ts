// Windows' rules for paths and names. They depend on the text alone.
import { sep, win32 } from 'node:path';

const FORBIDDEN = /[<>:"|?*\\]|[^ -\uffff]/;
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
const NAMESPACE = /^[\\/]{2}[?.][\\/](?:(unc)(?=[\\/])|(?=[a-z]:[\\/]))/i;
const DRIVE_OR_SHARE = /^([a-z]:|[\\/]{2}(?![?.][\\/])[^\\/]+[\\/]+[^\\/])/i;

/** A path of this system, with `/` between its segments. */
export function slashed(path: string): string {
  return path.replaceAll(sep, '/');
}

/** Why no file on Windows has the relative `path`, if none can. A backslash would split it, and a colon name a stream. */
export function whyImpossible(path: string): string | undefined {
  const character = FORBIDDEN.exec(path)?.[0];
  return character && `a name on Windows cannot hold ${character < ' ' ? 'a control character' : `'${character}'`}`;
}

/** Like `whyImpossible`, and also for the names that can be made, but that most programs then cannot open or delete. */
export function whyUnusable(path: string): string | undefined {
  for (const name of path.split('/')) {
    if (DEVICE.test(name)) return `Windows takes the name ${JSON.stringify(name)} for a device`;
    if (/[. ]$/.test(name) && !/^\.\.?$/.test(name)) return 'a name on Windows cannot end in a dot or a space';
  }
  return whyImpossible(path);
}

/**
 * The one spelling of a path: `C:/a` or `//server/share/a`, with no `\\?\` in front. It is `undefined` for what is
 * on neither a drive nor a share, such as `\\.\pipe\a` or `\\server`.
 */
export function absoluteOnWindows(text: string): string | undefined {
  const plain = text.replace(NAMESPACE, (_, unc) => (unc ? '\\' : ''));
  if (/^[\\/]{2}/.test(plain) && !DRIVE_OR_SHARE.test(plain)) return undefined;
  const absolute = win32.resolve(plain).replaceAll('\\', '/');
  return absolute.replace(/^[a-z]:/, (drive) => drive.toUpperCase());
}
