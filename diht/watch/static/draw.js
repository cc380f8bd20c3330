"use strict";
// Making elements, and writing numbers. Text only ever becomes a text node, never markup.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Unchanged text is left alone, so that a selection or a tooltip survives.
function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// Nor is an unchanged class set again, which would repaint thousands of links.
function classify(element, classes) {
  if (element.getAttribute("class") !== classes) element.setAttribute("class", classes);
}

const count = (number) => number.toLocaleString("en");

function figure(number, digits = 3) {
  if (number === null) return "–";
  const rounded = Number(number.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e6);
  return (plain ? String(rounded) : rounded.toExponential()).replace("+", "").replaceAll("-", "−");
}

function amount(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes * 1.0005, 1)) / 3));
  return `${figure(bytes / 1000 ** power)} ${["B", "KB", "MB", "GB"][power]}`;
}
