// The page's link with the daemon. The body has a class for as long as that is not working:
// locked while a token is wanted, and stale otherwise.

import { showActivity } from './activity.js';
import { showSources } from './air.js';
import { get, hasToken, poll, Refusal, setToken } from './api.js';
import { $, el, fill, say } from './dom.js';
import { forget, remember } from './history.js';
import { showRadios } from './radios.js';
import { refreshTags } from './tags.js';

const main = document.querySelector('main');
let heard = null; // when the daemon last answered

function setLink(state, tone, text, alerts) {
  document.body.className = state;
  $('link').className = `state ${tone}`;
  say('link', text);
  fill($('alerts'), alerts.map(alert => el('p', { className: 'alert' }, alert)));
  $('login').hidden = state !== 'locked';
  main.hidden = state === 'locked' || !heard;
}

function show(status) {
  const { radios } = status, simulated = radios.filter(radio => radio.simulated), back = !heard || document.body.className;
  heard = new Date();
  setLink('', 'good', 'Live', radios.filter(radio => !radio.up).map(radio => `Radio ${radio.name} is down${radio.reason ? `: ${radio.reason}` : '.'}`));
  document.title = `${status.reader} · rfidd`;
  say('reader', status.reader);
  say('version', `rfidd ${status.version}`);
  $('simulated').hidden = !simulated.length;
  say('simulated', simulated.length === radios.length ? 'Simulated: no real radio or tags' : `Simulated: ${simulated.map(radio => radio.name).join(', ')}`);

  remember(status);
  showActivity(radios);
  showRadios(radios);
  showSources(radios);
  if (back) refreshTags();
}

function showFailure(error) {
  forget();
  if (error.status === 401 || error.status === 403 && hasToken()) {
    say('login-note', hasToken() ? `That token was refused: ${error.message}` : 'Enter the one from its configuration. It is kept until this tab is closed.');
    setLink('locked', 'warn', 'Locked', []);
    $('token').focus();
    return;
  }
  const what = error instanceof Refusal ? `The daemon answers with an error: ${error.message}.` : 'The daemon cannot be reached.';
  setLink('stale', 'bad', 'No connection', [`${what}${heard ? ` What is shown is from ${heard.toLocaleTimeString('en-GB')}.` : ''} Trying again…`]);
}

const refresh = poll(async isLatest => {
  if (document.body.className === 'locked') return;
  await get('status', {}).then(status => isLatest() && show(status), error => isLatest() && showFailure(error));
});

$('login').addEventListener('submit', event => {
  event.preventDefault();
  setToken($('token').value.trim());
  $('token').value = '';
  document.body.className = 'stale';
  refresh();
});

refresh();
