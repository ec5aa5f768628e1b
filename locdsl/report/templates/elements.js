// What the other scripts share.

function element(name, properties, ...children) {
  const node = Object.assign(document.createElement(name), properties);
  node.append(...children);
  return node;
}

function svg(name, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  Object.entries(attributes).forEach(([key, value]) => node.setAttribute(key, value));
  node.append(...children);
  return node;
}

const dataOf = (node) => JSON.parse(node.querySelector(":scope > script")?.textContent ?? "null");
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function download(blob, title, extension) {
  const name = title.replace(/[^\p{L}\p{N}]+/gu, " ").trim().slice(0, 80).replaceAll(" ", "-");
  const href = URL.createObjectURL(blob);
  element("a", { href, download: `${name || "locdsl"}.${extension}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function swatch({ colour, code, ink }) {
  const node = element("i", { className: code ? "swatch coded" : "swatch", style: `background: ${colour}; color: ${ink}` });
  node.dataset.code = code;
  return node;
}
