// Making elements. Text always goes in as text, never as markup.

export const $ = (selector) => document.querySelector(selector);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Only on a change, or a screen reader would say it again with every frame.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setList(node, lines) {
  if (node.textContent !== lines.join("")) node.replaceChildren(...lines.map((line) => html("li", {}, line)));
}

export const signed = (value) => (value > 0 ? "+" : "") + String(value).replace("-", "−");

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// NaN unless the whole text is one number. A number field would drop a decimal comma, and follow the wheel.
export function numberIn(text) {
  const plain = text.trim().replace(",", ".").replace("−", "-");
  return /^[-+]?(\d+\.?\d*|\.\d+)$/.test(plain) ? Number(plain) : NaN;
}
