// The spectrum of the chosen radio.

import { chart } from './chart.js';
import { $, say } from './dom.js';
import { digits, fixed, prefixed } from './format.js';

let spectrum = null, pointer = null;

const repaint = chart($('spectrum'), (pen, width, height) => {
  if (!spectrum) return;
  const { frequency_hz: centre, span_hz: span, mean_dbfs: mean, peak_dbfs: peak } = spectrum;
  const box = { left: 34, right: width, top: 6, bottom: height - 20 };
  const y = pen.across(box, 20 * Math.floor(Math.min(...mean) / 20), Math.max(0, ...peak), db => digits(db, 3));
  const x = pen.along(box, centre - span / 2, centre + span / 2, hz => prefixed(hz, 'Hz', 7), 76);
  const hz = bin => centre + span * (bin / mean.length - 0.5);
  const points = bins => bins.map((db, bin) => [x(hz(bin)), y(db)]);
  pen.line(points(peak), 'faint');
  pen.line(points(mean), 'reader', { floor: box.bottom });

  // The readout follows the pointer, and otherwise the strongest bin.
  let bin = mean.indexOf(Math.max(...mean));
  if (pointer > box.left) {
    bin = Math.min(Math.round((pointer - box.left) / (box.right - box.left) * mean.length), mean.length - 1);
    pen.rect(x(hz(bin)), box.top, 1, box.bottom - box.top, 'muted');
  }
  say('spectrum-peak', `${fixed(mean[bin], 1)} dBFS at ${prefixed(hz(bin), 'Hz', centre > 1e6 ? 7 : 4)}`);
});

$('spectrum').addEventListener('pointermove', event => { pointer = event.offsetX; repaint(); });
$('spectrum').addEventListener('pointerleave', () => { pointer = null; repaint(); });

export function showSpectrum(fresh, radio) {
  spectrum = fresh;
  say('spectrum-note', fresh ? `${radio} · dBFS in ${prefixed(fresh.resolution_hz, 'Hz', 2)}` : '');
  say('spectrum-peak', '');
  repaint();
}
