// Building the page's elements. Whatever comes from the daemon goes in as text, never as markup.

export const $ = id => document.getElementById(id);

// el returns an element with properties and children, of which strings are text.
export function el(name, properties, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children.filter(Boolean));
  return element;
}

// fill gives an element new children. It changes only what differs, so that focus, a click that is
// under way and selected text all outlast an update.
export function fill(parent, children) {
  children.forEach((fresh, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old.nodeType === Node.TEXT_NODE) old.data = fresh.data;
    else {
      for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of fresh.attributes) {
        if (name === 'style') old.style.cssText = value; // the policy forbids setting the attribute
        else old.setAttribute(name, value);
      }
      fill(old, [...fresh.childNodes]);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

export const say = (id, text) => fill($(id), [document.createTextNode(text)]);

export const pair = (name, value, className = '') => el('div', {}, el('dt', {}, name), el('dd', { className }, value));

// bar returns a bar of parts, each a class and a share of the whole.
export function bar(parts) {
  return el('span', { className: 'bar' }, ...parts.map(([className, share]) => {
    const part = el('i', { className });
    part.style.width = `${(100 * share).toFixed(1)}%`;
    return part;
  }));
}

// onChoice calls choose with the value of whichever button within an element is pressed.
export function onChoice(id, choose) {
  $(id).addEventListener('click', event => {
    const button = event.target.closest('button');
    if (button) choose(button.value);
  });
}
