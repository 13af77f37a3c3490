// Each radio's health, with what to do about a fault that is recent.

import { $, el, fill, pair } from './dom.js';
import { count, fixed, prefixed } from './format.js';
import { rise } from './history.js';

const recentSeconds = 10;

function card(radio) {
  const recent = (counter, protocol) => rise(radio.name, protocol, counter, recentSeconds).amount > 0;
  const late = radio.protocols.reduce((sum, protocol) => sum + protocol.deadline_misses, 0);
  const faults = [
    ['Lost samples', radio.samples_dropped, recent('samples_dropped') || recent('overflows'), 'Received samples are being lost: try a lower sample rate.'],
    ['Underflows', radio.underflows, recent('underflows'), 'Samples reach the transmitter too late: the host is too busy.'],
    ['Clippings', radio.clippings, recent('clippings'), 'The receiver is overdriven: lower the gain, or part the antennas.'],
    ['Late answers', late, radio.protocols.some(protocol => recent('deadline_misses', protocol.name)), 'Tags are answered later than they will wait.'],
  ];
  const advice = radio.up ? faults.filter(([, , now]) => now).map(fault => fault[3]) : [];
  const kind = [radio.simulated ? 'simulated' : radio.up && radio.reason || radio.driver, radio.listens && 'only listens'];
  const known = (value, text) => value && radio.up ? text : '–';
  return el('article', {},
    el('div', { className: 'head' },
      el('h3', {}, radio.name), el('span', { className: 'note' }, kind.filter(Boolean).join(' · ')),
      el('span', { className: `badge ${!radio.up ? 'bad' : advice.length ? 'warn' : 'good'}` }, radio.up ? 'Up' : 'Down')),
    !radio.up && el('p', { className: 'advice bad' }, radio.reason),
    el('dl', {},
      pair('Frequency', known(radio.frequency_hz, prefixed(radio.frequency_hz, 'Hz', 6))),
      pair('Sample rate', known(radio.sample_rate_hz, prefixed(radio.sample_rate_hz, 'S/s'))),
      pair('Gain', known(true, `${fixed(radio.rx_gain_db, 0)} dB`)),
      pair('Loop delay', known(!radio.listens, prefixed(radio.loop_delay_s, 's', 3))),
      ...faults.map(([name, total, now]) => pair(name, count(total), now ? 'warn' : ''))),
    ...advice.map(text => el('p', { className: 'advice warn' }, text)));
}

export const showRadios = radios => fill($('radios'), radios.map(card));
