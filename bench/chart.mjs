const [LABELS, SCALE, ROW, TOP] = [430, 200, 22, 44];

/** A bar for each row: our time over the peer's, so that a bar which passes the line is a row that we lose. */
export function chart(bars) {
  const width = LABELS + SCALE * Math.max(1.5, ...bars.map(({ ratio }) => ratio)) + 60;
  const height = TOP + ROW * bars.length + 10;
  const rows = bars.map(({ label, peer, ratio }, index) => {
    const y = TOP + ROW * index;
    const length = Math.round(ratio * SCALE);
    return [
      `<text x="${LABELS - 8}" y="${y + 13}" text-anchor="end">${label.replaceAll('`', '')} · ${peer}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${length}" height="16" fill="${ratio <= 1 ? '#2b7bba' : '#d9822b'}"/>`,
      `<text x="${LABELS + Math.max(length, ratio > 0.8 ? SCALE : 0) + 6}" y="${y + 13}">${ratio.toFixed(2)}×</text>`,
    ].join('');
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${Math.round(width)} ${height}" font-family="sans-serif" font-size="12">
<title>Our time as a multiple of the peer's</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="${LABELS}" y="18" font-weight="bold">Our time over the peer's (shorter is better)</text>
${rows.join('\n')}
<line x1="${LABELS + SCALE}" x2="${LABELS + SCALE}" y1="${TOP - 6}" y2="${height - 8}" stroke="#000"/>
<text x="${LABELS + SCALE}" y="${TOP - 10}" text-anchor="middle">the peer</text>
</svg>
`;
}
