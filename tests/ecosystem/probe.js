// Added to a report by its tests: acts as a reader would, and prints what the page then shows.

const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((found) => found.textContent);
const column = (index) => texts(`#flow-table tbody td:nth-child(${index + 1})`);
const lit = () => texts("#network .node.on title").map((title) => title.split(":")[0]).sort();
const click = (selector) => document.querySelector(selector).dispatchEvent(new MouseEvent("click", { bubbles: true }));

function type(selector, text) {
  const input = document.querySelector(selector);
  input.value = text;
  input.dispatchEvent(new Event(input.matches("select") ? "change" : "input"));
}

// Whether a finger on the middle of the element would touch it, and all of its width is on the screen.
function isInSight(target) {
  const { left, right, top, bottom } = target.getBoundingClientRect();
  return left >= 0 && right <= innerWidth && target.contains(document.elementFromPoint((left + right) / 2, (top + bottom) / 2));
}
const inSight = (selector) => all(selector).filter(isInSight).map((found) => found.textContent);

function touch(kind, pointerId, clientX, clientY) {
  const finger = { pointerId, clientX, clientY, pointerType: "touch", isPrimary: pointerId === 1, buttons: 1, bubbles: true };
  document.querySelector("#network").dispatchEvent(new PointerEvent(kind, finger));
}

function probe(steps) {
  const seen = faults.length > 0 ? null : steps();
  const result = `RESULT ${encodeURIComponent(JSON.stringify({ seen, faults }))} END`;
  // The frame has to stay until it has loaded.
  parent.addEventListener("load", () => (parent.document.body.textContent = result));
}
