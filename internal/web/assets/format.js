// Numbers for people.

const minus = text => text.replace('-', '−');

export const count = n => Math.round(n).toLocaleString('en-GB');
export const counted = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;
export const fixed = (value, decimals) => value === null ? '–' : minus(value.toFixed(decimals));
export const digits = (value, n) => minus(String(Number(value.toPrecision(n))));
export const rate = value => value > 0 && value < 10 ? value.toFixed(1) : count(value);

export function prefixed(value, unit, n = 4) {
  const prefixes = [[1e6, 'M'], [1e3, 'k'], [1, ''], [1e-3, 'm'], [1e-6, 'µ']];
  const [size, prefix] = prefixes.find(([size]) => Math.abs(value) >= size * 0.99999) ?? [1e-6, value ? 'µ' : ''];
  return `${digits(value / size, n)} ${prefix}${unit}`;
}

export function age(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  return seconds < 120 ? `${Math.round(seconds)} s` : `${count(seconds / 60)} min`;
}

// printable shows the characters that would otherwise hide, or turn round, the text near them.
export const printable = text => String(text).replace(/[\p{Cc}\p{Cf}]/gu, c => `\\u${c.codePointAt(0).toString(16).padStart(4, '0')}`);
