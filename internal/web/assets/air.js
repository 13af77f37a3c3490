// Choosing a radio and a protocol, and fetching what is on the air there.

import { get, poll, Refusal } from './api.js';
import { $, el, fill, onChoice } from './dom.js';
import { showSpectrum } from './spectrum.js';
import { hold, isHeld, showWaveform } from './waveform.js';

let sources = [], chosen = null;

function showNothing(reason) {
  showWaveform(null, reason);
  showSpectrum(null);
}

// An even pause could fall in step with the turns of protocols that share a radio, and miss one.
const pause = () => 0.65 + 0.6 * Math.random();

const refresh = poll(async isLatest => {
  if (!chosen || isHeld() || document.body.className) return; // nobody is looking, so spare the host
  try {
    const scope = await get('scope', chosen, 15);
    if (!isLatest() || isHeld()) return;
    showWaveform(scope.waveform);
    showSpectrum(scope.spectrum, scope.radio);
  } catch (error) {
    if (isLatest() && !isHeld()) showNothing(`Nothing to show: ${error instanceof Refusal ? error.message : 'the daemon did not answer'}`);
  }
}, pause);

const isChosen = source => source.radio === chosen?.radio && source.protocol === chosen.protocol;

function list() {
  fill($('sources'), sources.map((source, i) =>
    el('button', { value: i, ariaPressed: String(isChosen(source)) }, el('b', {}, source.radio), source.protocol)));
}

function choose(source) {
  chosen = source;
  hold(false);
  showNothing(source ? 'Listening…' : 'No radio is configured');
  list();
  refresh();
}

onChoice('sources', value => choose(sources[value]));

// showSources follows the radios as they come and go.
export function showSources(radios) {
  sources = radios.flatMap(radio => radio.protocols.map(protocol => ({ radio: radio.name, protocol: protocol.name })));
  if (sources.some(isChosen)) list();
  else choose(sources.find(source => radios.some(radio => radio.name === source.radio && radio.up)) ?? sources[0]);
}
