// What both pages need to draw with plotly.
"use strict";
const DATA = JSON.parse(document.getElementById("data").textContent);
const SHARED = JSON.parse(document.getElementById("shared").textContent);

const numbers = (packed) =>
  Array.from(new Float32Array(Uint8Array.from(atob(packed), (c) => c.charCodeAt(0)).buffer));
const day = (number) => new Date(number * 864e5).toISOString().slice(0, 10);
const days = (packed) => numbers(packed).map(day);

// Scroll bars are often hidden, so say when a table is cut off.
function hintAtScrolling(within) {
  within.querySelectorAll(".scroll").forEach((box) => {
    const hint = document.createElement("p");
    box.after(Object.assign(hint, { className: "more", textContent: "Scroll the table for more.", hidden: true }));
    new ResizeObserver(() => {
      hint.hidden = box.scrollWidth <= box.clientWidth + 1 && box.scrollHeight <= box.clientHeight + 1;
    }).observe(box);
  });
}
hintAtScrolling(document);

// A copy, with the arrays put back that Python's ArrayPool took out.
function unpacked(value) {
  if (Array.isArray(value)) return value.map(unpacked);
  if (value === null || typeof value !== "object") return value;
  if ("$numbers" in value) return numbers(SHARED.arrays[value.$numbers]);
  if ("$days" in value) return days(SHARED.arrays[value.$days]);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unpacked(item)]));
}

// A card changes its size when its neighbour comes or goes, and not only with the window.
const resizer = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const size = `${target.clientWidth},${target.clientHeight}`;
    if (target.clientWidth && size !== target.dataset.size) Plotly.Plots.resize(target);
    target.dataset.size = size;
  }
});

// Draws a figure {data, layout} that Python made. Its height is the least that it gets.
function show(element, figure) {
  const { data, layout: { height, ...layout } } = unpacked({ data: figure.data, layout: figure.layout });
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  if (height) Object.assign(element.style, { height: `${height}px`, maxHeight: `${Math.max(height, 400)}px` });
  Plotly.react(element, data, { ...layout, template: SHARED.template, dragmode }, { displayModeBar: false });
  element.dataset.size = `${element.clientWidth},${element.clientHeight}`;
  resizer.observe(element);
}
