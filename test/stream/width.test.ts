import { describe, expect, it } from 'vitest';
import { PartWidth, Width } from '../../src/stream/width.js';

/** Runs the controller on a model of a link for `seconds`, and returns the widths that it used, one for each tick. */
function simulate(link, seconds, loginTime = 100, most = (_now) => 16) {
  const width = new Width(16);
  const widths = [];
  let bytes = 0;
  for (let now = 0; now < seconds * 1000; now += 50) {
    const { each, total } = link(now);
    // The probe has the link to itself until the other connections are up.
    const flowing = now < loginTime ? 1 : width.limit;
    const waitingSince = now < loginTime ? 0 : Infinity;
    const rate = Math.min(total, each * flowing);
    bytes += rate * 50;
    width.observe({
      now,
      bytes,
      active: width.limit,
      fastest: rate / flowing,
      latency: 40,
      waitingSince,
      most: most(now),
    });
    widths.push(width.limit);
  }
  return widths;
}

const share = (widths, test) => widths.filter(test).length / widths.length;

describe('the number of connections', () => {
  it('falls within a second where one fills the link', () => {
    const widths = simulate(() => ({ each: 25, total: 25 }), 120);
    expect(widths[20]).toBeLessThanOrEqual(4);
    expect(share(widths, (limit) => limit <= 4)).toBeGreaterThan(0.95);
  });

  it('stays wide where each is capped', () => {
    expect(
      share(
        simulate(() => ({ each: 10, total: 150 }), 120),
        (limit) => limit === 16,
      ),
    ).toBeGreaterThan(0.97);
  });

  it('is not judged while the connections are logging in', () => {
    expect(new Set(simulate(() => ({ each: 10, total: 150 }), 5, 800))).toEqual(new Set([16]));
  });

  it('recovers at once from a bad start that made three look as good as sixteen', () => {
    const widths = simulate((now) => (now < 900 ? { each: 25, total: 25 } : { each: 10, total: 150 }), 10);
    expect([widths[16] <= 4, widths[80]]).toEqual([true, 16]);
  });

  it('goes past 16 only while that pays, and gives way when it may have fewer', () => {
    const most = (now) => (now < 9000 ? 64 : 20);
    const wide = simulate(() => ({ each: 2, total: 80 }), 10, 100, most);
    expect([wide[0], wide[50] >= 40, wide.at(-1)]).toEqual([16, true, 20]);
    const filled = simulate(
      () => ({ each: 10, total: 150 }),
      120,
      100,
      () => 64,
    );
    expect(share(filled, (limit) => limit <= 16)).toBeGreaterThan(0.95);
  });

  it('does not fall for the burst that follows a stall of the process', () => {
    const width = new Width(16);
    const widths = [0, ...Array.from({ length: 40 }, (_, tick) => 400 + 50 * tick)].map((now) => {
      const fastest = now >= 400 && now < 600 ? 60 : 10;
      width.observe({
        now,
        bytes: 150 * now,
        active: width.limit,
        fastest,
        latency: 40,
        waitingSince: Infinity,
        most: 16,
      });
      return width.limit;
    });
    expect(new Set(widths)).toEqual(new Set([16]));
  });

  it('does not take the lull after a wave of resets for a narrow link', () => {
    const width = new Width(16);
    let bytes = 0;
    const widths = Array.from({ length: 80 }, (_, tick) => {
      const now = 50 * tick;
      bytes += now > 2000 && now <= 2500 ? 500 : 7500;
      const failedAt = now >= 2000 ? 2000 : undefined;
      width.observe({
        now,
        bytes,
        active: width.limit,
        fastest: 10,
        latency: 40,
        waitingSince: Infinity,
        most: 16,
        failedAt,
      });
      return width.limit;
    });
    expect(new Set(widths)).toEqual(new Set([16]));
  });

  it('widens again when connections become the limit', () => {
    const widths = simulate((now) => ({ each: now < 5000 ? 25 : 1, total: 25 }), 20);
    expect([widths[90] <= 4, widths[200]]).toEqual([true, 16]);
  });
});

describe('the number of parts at once', () => {
  /** The widths of 100 rounds of parts, on a link that `needed` connections fill. */
  function upload(needed, most) {
    const width = new PartWidth(most);
    return Array.from({ length: 100 }, () => {
      const { limit } = width;
      for (const took of Array.from({ length: limit }, () => width.start(1000))) took(Math.max(1, limit / needed));
      return limit;
    });
  }

  it('doubles while that pays, up to what the store allows', () => {
    expect(upload(100, 64).slice(0, 4)).toEqual([16, 32, 64, 64]);
    expect(new Set(upload(100, undefined))).toEqual(new Set([16]));
  });

  it.each([
    [10, 16],
    [30, 32],
  ])('where %i fill the link, stays at %i but for trials', (needed, kept) => {
    expect(share(upload(needed, 64), (limit) => limit === kept)).toBeGreaterThan(0.85);
  });
});
