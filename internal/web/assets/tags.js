// The tags that are present, a page at a time. The daemon searches and sorts them.

import { get, poll, Refusal } from './api.js';
import { $, bar, el, fill, say } from './dom.js';
import { age, count, counted, fixed, printable } from './format.js';

const query = { q: '', sort: 'id', offset: 0, limit: 15 };

// The signal's bar is full at fullDB, and warns below weakDB, where reads begin to fail.
const fullDB = 36, weakDB = 12;

function row(tag) {
  const wide = text => el('td', { className: 'wide' }, text);
  const details = Object.entries(tag.details).map(([name, value]) => `${printable(name)}: ${value}`).join('\n');
  return el('tr', {},
    el('td', { title: details }, el('code', {}, tag.id), tag.details.uri && el('small', {}, String(tag.details.uri))),
    wide(tag.protocol), wide(tag.radio), wide(`${fixed(tag.rssi_dbfs, 1)} dBFS`),
    el('td', {}, bar([[tag.snr_db < weakDB ? 'collided' : 'good', Math.min(Math.max(tag.snr_db / fullDB, 0), 1)]]), el('span', {}, `${fixed(tag.snr_db, 1)} dB`)),
    wide(count(tag.reads)), el('td', {}, age(tag.age_s)));
}

function show({ present, matched, offset, tags }) {
  query.offset = offset;
  fill($('rows'), tags.map(row));
  const among = matched < present ? ` that match, among ${count(present)}` : '';
  if (matched) say('count', `${count(offset + 1)}–${count(offset + tags.length)} of ${count(matched)}${among}`);
  else say('count', present ? `No match among ${counted(present, 'tag')}` : 'No tag is present');
  $('previous').disabled = offset === 0;
  $('next').disabled = offset + tags.length >= matched;
  $('previous').hidden = $('next').hidden = matched <= query.limit;
}

export const refreshTags = poll(async isLatest => {
  if (document.body.className) return;
  try {
    const list = await get('tags', query);
    if (isLatest()) show(list);
  } catch (error) {
    if (isLatest()) say('count', `Not up to date: ${error instanceof Refusal ? error.message : 'the daemon did not answer'}`);
  }
});

function change(changes) {
  Object.assign(query, { offset: 0 }, changes);
  markSort();
  refreshTags();
}

const sorters = document.querySelectorAll('[data-sort]'), column = sort => sort.replace('-', '');

function markSort() {
  for (const button of sorters) {
    const direction = query.sort.startsWith('-') ? 'descending' : 'ascending';
    button.parentNode.ariaSort = column(button.dataset.sort) === column(query.sort) ? direction : null;
  }
}

for (const button of sorters) {
  const usual = button.dataset.sort, other = usual.startsWith('-') ? column(usual) : `-${usual}`;
  button.addEventListener('click', () => change({ sort: query.sort === usual ? other : usual }));
}
markSort();
$('search').addEventListener('input', event => change({ q: event.target.value }));
$('previous').addEventListener('click', () => change({ offset: Math.max(query.offset - query.limit, 0) }));
$('next').addEventListener('click', () => change({ offset: query.offset + query.limit }));
