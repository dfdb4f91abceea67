// Small helpers. Data reaches the page only through setText, so it stays text.

/** Copies a template, and returns its root and its elements by data-part. */
function instantiate(id) {
  const root = document.getElementById(id).content.firstElementChild.cloneNode(true);
  const parts = { root };
  for (const element of root.querySelectorAll("[data-part]")) parts[element.dataset.part] = element;
  return parts;
}

/** Leaves unchanged text alone, so that a selection in it survives. */
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Returns a function that shows one view for each item in a parent, reusing views by key. */
function keyedList(parent, create, keyOf = (_, index) => index) {
  let views = new Map();
  return (items, update) => {
    const previous = views;
    views = new Map(items.map((item, index) => [keyOf(item, index), previous.get(keyOf(item, index)) ?? create()]));
    for (const [key, view] of previous) if (!views.has(key)) view.root.remove();
    let next = parent.firstElementChild;
    items.forEach((item, index) => {
      const view = views.get(keyOf(item, index));
      if (view.root === next) next = next.nextElementSibling;
      else parent.insertBefore(view.root, next);
      update(view, item, index);
    });
  };
}

const plainView = (tag) => () => ({ root: document.createElement(tag) });

/** Returns a function that shows {level, text} items as badges. */
function badgeList(parent) {
  const list = keyedList(parent, plainView("span"));
  return (badges) => list(badges, ({ root }, badge) => {
    root.className = `state ${badge.level}`;
    setText(root, badge.text);
  });
}

const sum = (values) => values.reduce((a, b) => a + b, 0);
const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
const classColour = (index) => `var(--c${index})`;
const setColour = (element, colour) => element.style.setProperty("--colour", colour);

const fine = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const number = (x) => (x < 10 ? fine : x < 1e5 ? whole : compact).format(x);
const percent = (x) => `${number(100 * x)}%`;

function duration(ms) {
  if (ms < 1e3) return `${Math.round(ms)} ms`;
  if (ms < 120e3) return `${number(ms / 1e3)} s`;
  return ms < 7200e3 ? `${number(ms / 60e3)} min` : `${number(ms / 3600e3)} h`;
}

/** Rounds up to one of a few steps in each power of ten, so that a scale seldom moves. */
function roundScale(x) {
  const power = 10 ** Math.floor(Math.log10(Math.max(x, 1)));
  return power * [1, 1.5, 2, 3, 5, 8, 10].find((step) => step * power >= x);
}

const GAP_MS = 3e3; // Samples that are further apart have no line between them.

/** Splits samples into the runs that have no gap in time. */
function runsOf(samples, timeOf) {
  const runs = [];
  samples.forEach((sample, i) => (i && timeOf(sample) - timeOf(samples[i - 1]) <= GAP_MS ? runs.at(-1).push(sample) : runs.push([sample])));
  return runs;
}

/** Joins [x, y] points, each from 0 to 1 with y upward, into a path in a 100 by 100 box. */
const pathThrough = (points) => points.map(([x, y], i) => `${i ? "L" : "M"}${(100 * x).toFixed(2)} ${(100 - 100 * y).toFixed(2)}`).join("");

